"""Hand out points one by one, and take their values back in any order.

The open batch goes first. While all of it is out, `auto` draws spare points that wait for nothing.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.types import Array, Indices
from gravitate._run.ledger import Batch
from gravitate._run.pending import SPARE
from gravitate._run.run import Run
from gravitate._run.spares import Spares
from gravitate._run.stopping import MAX_STALE
from gravitate.methods._auto.method import AutoState
from gravitate.methods._auto.view import View

_NONE: Indices = np.empty(0, np.intp)


class Dispatcher:
    def __init__(self, run: Run) -> None:
        self._run = run
        view, is_auto = run.search, isinstance(run.pilot.state, AutoState)
        self.spares = Spares(run, view) if is_auto and isinstance(view, View) else None

    def has_more(self) -> bool:
        """Whether a point is left to hand out, now or once the pending ones are in."""
        run, batch = self._run, self._next_batch()
        if run.stop_reason():
            return False
        if batch is not None and len(_unasked(batch)):
            return True
        if run.job.has_ending:
            return not run.ledger.ended
        return run.room() > 0 and not run.stopping.covers_space(run.ledger)

    def take(self, count: int) -> Indices:
        """Return the tickets of up to `count` new points."""
        run, parts = self._run, []
        self._set_workers(run.ledger.pending.count + count)
        while count > 0:
            batch = self._next_batch()
            if run.stop_reason():
                break
            if batch is not None and len(places := _unasked(batch)):
                parts.append(self._hand_out(batch, places[:count]))
            elif self.spares and not run.ledger.ended and self._can_go_on():
                parts.append(self.spares.take(min(count, run.room())))
            else:
                break
            count -= len(parts[-1])
        return parts[0] if len(parts) == 1 else np.concatenate([_NONE, *parts])

    def take_batch(self) -> Indices:
        """Return the tickets of the batch, again until its values are in. If the method has to wait
        for pending points, return those.
        """
        pending = self._run.ledger.pending
        if pending.count and len(tickets := self.whole_batch()):
            return tickets
        self._set_workers(0)
        # An open batch is handed out even if time has run out.
        batch, first = self._run.ledger.batch or self._next_batch(), pending.issued
        if batch is not None and len(places := _unasked(batch)):
            tickets = self._hand_out(batch, places)
        else:
            first, tickets = 0, pending.tickets()
        pending.whole = [first, pending.issued]
        return tickets

    def whole_batch(self) -> Indices:
        """Return what is open of the tickets that `take_batch` gave."""
        pending = self._run.ledger.pending
        return pending.tickets(*pending.whole)

    def awaited(self) -> Indices:
        """Return the tickets for values that come without their points."""
        ledger = self._run.ledger
        if not ledger.pending.count:  # The batch may have been asked for before a checkpoint.
            return _NONE if ledger.batch is None else self.take_batch()
        return tickets if len(tickets := self.whole_batch()) else ledger.pending.tickets()

    def give(
        self,
        tickets: Indices,
        values: Array,
        outputs: Sequence[Outputs | None] | None,
        rows: Array | None = None,
    ) -> None:
        """Take in values, which were found at `rows` if those are given."""
        run, pending, batch = self._run, self._run.ledger.pending, self._run.ledger.batch
        if not len(tickets):
            return
        if rows is not None and rows.tobytes() != pending.rows.take(tickets, 0).tobytes():
            self._move(tickets, rows.clip(*run.space.ends))
        places = pending.places[tickets]
        spares = np.count_nonzero(is_spare := places == SPARE)
        if 0 < spares < len(tickets):
            for part in (is_spare, ~is_spare):
                self.give(tickets[part], values[part], outputs and list(compress(outputs, part)))
        elif spares and self.spares:
            self.spares.give(tickets, values, outputs)
        elif batch is not None:
            run.enter(batch, places, values, outputs)
            pending.close(tickets)
            if batch.known.all():
                run.settle(batch)

    def _move(self, tickets: Indices, rows: Array) -> None:
        pending, batch = self._run.ledger.pending, self._run.ledger.batch
        pending.rows[tickets] = rows
        pending.violations[tickets] = peaks = self._run.pilot.screen(rows, move=False)[2]
        places = pending.places[tickets]
        if batch is not None:
            batch.rows[places[places != SPARE]] = rows[places != SPARE]
            if batch.violations is not None:
                batch.violations[places[places != SPARE]] = peaks[places != SPARE]

    def _set_workers(self, workers: int) -> None:
        self._run.ledger.pending.workers = workers
        if isinstance(self._run.search, View):
            self._run.search.workers = workers

    def _next_batch(self) -> Batch | None:
        """Return the batch that awaits values, if the method has one and the budget allows it."""
        run, ledger = self._run, self._run.ledger
        while (batch := ledger.batch) is None or batch.known.all():
            if batch is not None:
                run.settle(batch)
            elif (
                run.stop_reason()
                or (ledger.pending.count and not self._can_go_on())
                or (batch := run.open_batch()) is None
            ):
                return None
            else:
                self._claim_spares(batch)
        return batch

    def _can_go_on(self) -> bool:
        run, ledger = self._run, self._run.ledger
        if run.room() <= 0 or ledger.stale >= MAX_STALE or run.stopping.covers_space(ledger):
            return False
        return not (run.job.has_ending and run.end_of_search())

    def _claim_spares(self, batch: Batch) -> None:
        """A point of a new batch may be out already, or in stock."""
        pending = self._run.ledger.pending
        pending.stock = None
        if not pending.spares or batch.keys is None:
            return
        tickets = pending.spares_with(batch.keys)
        places = np.flatnonzero(tickets[: len(batch.rows)] >= 0)
        if len(places):
            batch.asked = np.isin(np.arange(len(batch.rows)), places)
            pending.places[tickets[places]], pending.keys[tickets[places]] = places, 0
            pending.spares -= len(places)
            self._run.fit(batch)

    def _hand_out(self, batch: Batch, places: Indices) -> Indices:
        batch.asked = np.zeros(len(batch.rows), bool) if batch.asked is None else batch.asked
        batch.asked[places] = True
        return self._run.ledger.pending.add(batch.rows[places], places)


def _unasked(batch: Batch) -> Indices:
    return (~batch.taken()).nonzero()[0]
