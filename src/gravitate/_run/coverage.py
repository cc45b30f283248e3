"""Tell `auto` which points it has evaluated, and in a finite space which it has not."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gravitate._base.milp import TimeLeft
from gravitate._base.types import Array, Mask
from gravitate._run.archive import DISCRETE_SIZE, digests
from gravitate._run.ledger import Ledger
from gravitate._space.feasibility import Constraint, are_feasible
from gravitate._space.space import Space

_CHUNK = 256


@dataclass
class Coverage:
    ledger: Ledger
    space: Space
    constraints: list[Constraint]
    seed: int
    time_left: TimeLeft
    #: All the rows that meet the linear constraints, if they are few.
    listed: Array | None
    #: The row at which the scan has halted, as it is feasible and was new.
    _next_row: Array | None = None

    def count_new(self, points: Array) -> int:
        rows = self.space.decode(points)
        return len({row.tobytes() for row in rows[self._are_new(rows)]})

    def unseen(self, count: int) -> Array:
        """Return up to `count` feasible points, from a scan of the whole space."""
        for rows in self._new_rows():
            if len(rows := rows[~self.ledger.are_out(digests(rows))]):
                return self.space.encode(rows[:count])
        return np.empty((0, len(self.space.free)))

    def scan(self) -> None:
        """Move the scan on to a feasible point that is new. If there is none, the run can end."""
        if self._next_row is None or not self._are_new(self._next_row[None])[0]:
            self._next_row = next((rows[0] for rows in self._new_rows()), None)

    def _new_rows(self) -> Iterator[Array]:
        """Yield the feasible rows that are new, in lots, and note how far there are none."""
        archive, size = self.ledger.archive, self.space.size
        listed = self.listed if size > DISCRETE_SIZE else None
        if archive is None or (listed is None and size > DISCRETE_SIZE):
            return
        length = int(size) if listed is None else len(listed)
        for first in range(archive.scanned, length, _CHUNK):
            rows = self._rows(first) if listed is None else listed[first : first + _CHUNK]
            wanted = np.flatnonzero(self._are_new(rows))
            feasible = are_feasible(self.constraints, rows[wanted], self.time_left)
            if feasible is None:
                return
            wanted = wanted[feasible]
            if first == archive.scanned:
                archive.scanned += int(wanted[0]) if len(wanted) else len(rows)
            if len(wanted):
                yield rows[wanted]
        if archive.scanned >= length:  # The points that are not listed are infeasible.
            archive.scanned = int(size)

    def _are_new(self, rows: Array) -> Mask:
        new = np.ones(len(rows), bool)
        for archive in filter(None, (self.ledger.archive, self.ledger.known)):
            new &= ~archive.holds(rows)
        return new

    def _rows(self, first: int) -> Array:
        """Return the next rows of the scan. A stride near the golden ratio scatters them."""
        space, size = self.space, int(self.space.size)
        stride = next(s for s in range(int(0.618 * size) + 1, 2 * size) if math.gcd(s, size) == 1)
        codes = (self.seed % size + stride * np.arange(first, min(first + _CHUNK, size))) % size
        rows = np.tile(space.low, (len(codes), 1))
        for d in space.free:
            codes, digits = np.divmod(codes, int(space.high[d] - space.low[d] + 1))
            rows[:, d] += digits
        return rows
