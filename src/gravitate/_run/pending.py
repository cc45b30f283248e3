"""The points that have been handed out one by one, and whose values are awaited."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._base.jit import jit_when_hot
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices
from gravitate._run.archive import Keys

#: The place of a point that belongs to no batch, and the serial of a ticket that is not in use.
SPARE = FREE = -1


@stored("stock", 1)
@dataclass(slots=True)
class Stock:
    """Spare points that are drawn but not handed out, with the columns of `Pending`."""

    rows: Array
    keys: Keys
    violations: Array
    notes: Array
    used: int = 0


@stored("pending", 1)
@dataclass(slots=True)
class Pending:
    """A table with a row for each ticket. A ticket is used again once its value is in."""

    #: The count of points that were handed out before it, and its place in the open batch.
    serials: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    places: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    rows: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: Of a spare point: its digest, its largest violation, and what `auto` noted as it drew it.
    keys: Keys = field(default_factory=lambda: np.empty(0, np.uint64))
    violations: Array = field(default_factory=lambda: np.empty(0))
    notes: Array = field(default_factory=lambda: np.empty((0, 0)))
    count: int = 0
    spares: int = 0
    issued: int = 0
    #: How many points the caller last had out at once, or 0 if it takes whole batches.
    workers: int = 0
    #: The serials that were last handed out as a whole batch: the first, and one past the last.
    whole: list[int] = field(default_factory=lambda: [0, 0])
    stock: Stock | None = None
    #: Spare points that `auto` has yet to see, each with its note, its value and its limited
    #: outputs, and how many it takes at once.
    arrived: list[Array] = field(default_factory=list)
    lot: int = 1

    def add(self, rows: Array, places: Indices | int) -> Indices:
        if (lack := self.count + len(rows) - len(self.serials)) > 0:
            self._grow(max(lack, self.count), rows.shape[1])
        tickets = _open(self.serials, len(rows), self.issued)
        at = _index(tickets)
        self.rows[at], self.places[at] = rows, places
        self.count, self.issued = self.count + len(rows), self.issued + len(rows)
        return tickets

    def add_spares(self, most: int) -> Indices:
        """Hand out points from the stock."""
        if (stock := self.stock) is None:
            return np.empty(0, np.intp)
        part = slice(stock.used, stock.used + most)
        at = _index(tickets := self.add(stock.rows[part], SPARE))
        if not self.notes.size:
            self.notes = np.zeros((len(self.rows), stock.notes.shape[1]))
        self.keys[at], self.notes[at] = stock.keys[part], stock.notes[part]
        self.violations[at] = stock.violations[part]
        self.spares, stock.used = self.spares + len(tickets), stock.used + len(tickets)
        self.stock = stock if stock.used < len(stock.rows) else None
        return tickets

    def disown_spares(self) -> None:
        """The search that drew them is gone."""
        self.notes[:], self.stock, self.arrived = np.nan, None, []

    def close(self, tickets: Indices) -> None:
        at = _index(tickets)
        self.serials[at], self.keys[at] = FREE, 0
        self.count -= len(tickets)

    def tickets(self, first: int = 0, stop: float = np.inf) -> Indices:
        """Return the open ones among these serials, in the order in which they were handed out."""
        tickets = np.flatnonzero((self.serials >= first) & (self.serials < stop))
        return tickets[self.serials[tickets].argsort()]

    def spares_with(self, keys: Keys) -> Indices:
        """Return for each digest the ticket of the spare point that has it, or -1."""
        return positions(keys, self.keys)

    def _grow(self, more: int, width: int) -> None:
        self.serials = np.pad(self.serials, (0, more), constant_values=FREE)
        self.places, self.keys = np.pad(self.places, (0, more)), np.pad(self.keys, (0, more))
        self.violations = np.pad(self.violations, (0, more))
        self.rows = np.pad(self.rows.reshape(-1, width), ((0, more), (0, 0)))
        self.notes = np.pad(self.notes, ((0, more), (0, 0)))


def _index(tickets: Indices) -> Indices | slice:
    """Tickets mostly come alone, and a slice is several times as fast."""
    return slice(first := tickets.item(), first + 1) if len(tickets) == 1 else tickets


@jit_when_hot
def positions(keys: Keys, among: Keys) -> Indices:
    """Return the index of each key among the others, or -1."""
    found = np.empty(len(keys), np.intp)
    for i in range(len(keys)):
        found[i] = -1
        for j in range(len(among)):
            if among[j] == keys[i]:
                found[i] = j
    return found


@jit_when_hot
def _open(serials: Indices, count: int, issued: int) -> Indices:
    tickets, ticket = np.empty(count, np.intp), 0
    for i in range(count):
        while serials[ticket] != FREE:
            ticket += 1
        tickets[i], serials[ticket] = ticket, issued + i
    return tickets
