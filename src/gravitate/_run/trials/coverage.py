"""Which points the run has met, and in a finite space which it has not."""

import math
from collections.abc import Iterator

import numpy as np

from gravitate._base.types import Array, Mask
from gravitate._constraints.feasibility import are_feasible
from gravitate._numerics.milp import TimeLeft
from gravitate._run.problem import Problem
from gravitate._run.state import RunState
from gravitate._run.trials.repeats import MAX_REMEMBERED, Repeats

_CHUNK = 256


class Coverage:
    """Scans a space that is small enough to list, or else the list of its feasible points."""

    def __init__(
        self, problem: Problem, state: RunState, repeats: Repeats, time_left: TimeLeft
    ) -> None:
        self._problem, self._space, self._state = problem, problem.space, state
        self._repeats, self._time_left = repeats, time_left
        is_small = problem.space.size <= MAX_REMEMBERED
        self._listed = None if is_small else problem.listed
        #: The count of points to scan, or 0 if there are too many.
        self.length = int(problem.space.size) if is_small else 0
        if self._listed is not None:
            self.length = len(self._listed)
        #: The feasible rows that were new when the scan halted.
        self._ahead: Array = np.empty((0, len(problem.space.variables)))

    def count_new(self, points: Array) -> int:
        """Return how many different points of these the run has not met."""
        rows = self._space.decode(points)
        return len({row.tobytes() for row in rows[self._repeats.are_new(rows)]})

    def are_new(self, points: Array) -> Mask:
        return self._repeats.are_new(self._space.decode(points))

    def unseen(self, count: int) -> Array:
        """Return up to `count` feasible points that the run has not met."""
        return self._space.encode(next(self._new_rows(), self._ahead[:0])[:count])

    def is_complete(self) -> bool:
        """Return whether the run has met every feasible point."""
        if self.length and not self._repeats.are_new(self._ahead[-1:]).any():
            self._ahead = next(self._new_rows(), self._ahead[:0])
        return 0 < self.length <= self._state.scanned

    def _new_rows(self) -> Iterator[Array]:
        """Yield the feasible rows that are new, in lots, and note how far there are none."""
        state, listed = self._state, self._listed
        for first in range(state.scanned // _CHUNK * _CHUNK, self.length, _CHUNK):
            rows = self._rows(first) if listed is None else listed[first : first + _CHUNK]
            new = rows[self._repeats.are_new(rows)]
            feasible = are_feasible(self._problem.constraints, new, self._time_left)
            if feasible is None:
                return
            if feasible.any():
                yield new[feasible]
            elif first <= state.scanned:
                state.scanned = first + _CHUNK

    def _rows(self, first: int) -> Array:
        """Return the next rows of the scan. A stride near the golden ratio scatters them."""
        space, size = self._space, self.length
        stride = next(s for s in range(int(0.618 * size) + 1, 2 * size) if math.gcd(s, size) == 1)
        steps = np.arange(first, min(first + _CHUNK, size))
        codes = (self._problem.seed % size + stride * steps) % size
        if space.listing is not None:
            return space.listing[codes]
        low, high = space.ends
        rows = np.tile(low, (len(codes), 1))
        for d in space.free:
            codes, digits = np.divmod(codes, int(high[d] - low[d] + 1))
            rows[:, d] += digits
        return rows
