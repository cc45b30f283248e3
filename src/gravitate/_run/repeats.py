"""Which points the run has met, so that none is paid for twice, and which it has not."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gravitate._base.types import Array, Mask
from gravitate._run.problem import Problem
from gravitate._run.state import Digests, Memory, RunState
from gravitate._run.trials import DONE, KNOWN, PENDING, REJECTED, Ids

#: In a space of discrete variables, the run remembers this many points whose rows are gone. With
#: real variables, a repeat comes soon or never.
MAX_REMEMBERED = 100_000
_CHUNK = 256


def digests(rows: Array) -> Digests:
    """Return a sum of SplitMix64's outputs for each row. Checkpoints hold these."""
    places = np.arange(1, rows.shape[1] + 1, dtype=np.uint64)
    words: Any = (rows + 0.0).view(np.uint64) + places * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        words = (words ^ (words >> shift)) * np.uint64(factor)
    return (words ^ (words >> 31)).sum(axis=1)


class Repeats:
    """Looks for points among the known ones, and if `among_trials` among the run's own too.

    In that case it also scans for new points, if the space or its feasible part can be listed.
    """

    def __init__(self, problem: Problem, state: RunState, among_trials: bool) -> None:
        self._problem, self._space = problem, problem.space
        self._state, self._trials, self.among_trials = state, state.trials, among_trials
        is_small = problem.space.size <= MAX_REMEMBERED
        self._listed = None if is_small else problem.region.listed
        #: The count of points to scan, or 0 if there are too many.
        self.length = int(problem.space.size) if is_small else 0
        if self._listed is not None:
            self.length = len(self._listed)
        #: The feasible rows that were new when the scan halted.
        self._ahead = state.trials.rows[:0]
        self._factors = digests(np.arange(len(problem.space.variables), dtype=float)[:, None]) | 1
        self.index()

    def _keys(self, rows: Array) -> list[int]:
        """Return numbers that are equal for equal rows, and all but never for others.

        Every proposed point needs one, and they take a fraction of the time of `digests`.
        """
        words = (rows + 0.0).view(np.uint64)
        return (words ^ (words >> 32)).dot(self._factors).tolist()

    def index(self) -> None:
        """Note the first trial at each point. Call this whenever rows have changed or gone."""
        trials, self._firsts = self._trials, {}
        if self.among_trials:
            at = trials.where(PENDING, DONE)[::-1]
            keys = self._keys(trials.rows.take(at, 0))
            self._firsts = dict(zip(keys, trials.ids[at].tolist(), strict=True))

    def sift(self, ids: Ids, evaluates_repeats: bool = False) -> tuple[Ids, list[int]]:
        """Give each repeat its value. Return the new trials, and those that equal a pending one."""
        state, trials, listed = self._state, self._trials, [*ids]
        rows, firsts = trials.rows_of(ids), listed
        if self.among_trials:
            firsts = [*map(self._firsts.setdefault, self._keys(rows), listed)]
        may_repeat = firsts != listed or state.known.places or state.dropped.places
        if evaluates_repeats or not may_repeat:
            return ids, []
        memories = state.known, state.dropped
        keys, new, waiting = digests(rows).tolist(), [], []
        for trial, first, key, at, source in zip(
            listed, firsts, keys, trials.positions(listed), trials.positions(firsts), strict=True
        ):
            if memory := next((each for each in memories if key in each.places), None):
                trials.states[at], trials.values[at] = REJECTED, memory.values[memory.places[key]]
                if memory.limited.size:
                    trials.limited[at] = memory.limited[memory.places[key]]
            elif first == trial or trials.rows[at].tolist() != trials.rows[source].tolist():
                new.append(trial)
            elif trials.states[source] == PENDING:
                waiting.append(trial)
            else:
                trials.states[at], trials.values[at] = REJECTED, trials.values[source]
                trials.limited[at] = trials.limited[source]
        return new, waiting

    def remember(self, memory: Memory, ids: Ids) -> None:
        trials, at = self._trials, self._trials.at(ids)
        memory.add(digests(trials.rows[at]), trials.values[at], trials.limited[at])

    def note_dropped(self, ids: Ids) -> None:
        """Remember evaluations whose rows are about to go, if they could well come up again."""
        if self.among_trials and self._space.discrete[self._space.free].all():
            self.remember(old := self._state.dropped, ids)
            columns: tuple[Any, ...] = old.keys, old.values, old.limited
            self._state.dropped = Memory(*(each[-MAX_REMEMBERED:] for each in columns))

    def are_known(self, rows: Array) -> Mask:
        """Return which rows were evaluated outside the run."""
        listed = digests(self._trials.rows[self._trials.where(KNOWN)])
        return np.isin(digests(rows), np.append(listed, self._state.known.keys), kind="sort")

    def are_new_rows(self, rows: Array) -> Mask:
        """Return which rows have been neither evaluated, given nor proposed."""
        are_new = np.array([key not in self._firsts for key in self._keys(rows)], bool)
        for memory in self._state.known, self._state.dropped:
            if memory.places:
                are_new &= np.array([k not in memory.places for k in digests(rows).tolist()], bool)
        return are_new

    # These three serve a method, in its coordinates.

    def are_new(self, points: Array) -> Mask:
        return self.are_new_rows(self._space.decode(points))

    def count_new(self, points: Array) -> int:
        rows = self._space.decode(points)
        return len({*self._keys(rows[self.are_new_rows(rows)])})

    def unseen(self, count: int) -> Array:
        """Return up to `count` feasible points that the run has not met."""
        return self._space.encode(next(self._new_rows(), self._ahead[:0])[:count])

    def is_complete(self) -> bool:
        """Return whether the run has met every feasible point."""
        if self.length and not self.are_new_rows(self._ahead[-1:]).any():
            self._ahead = next(self._new_rows(), self._ahead[:0])
        return 0 < self.length <= self._state.scanned

    def _new_rows(self) -> Iterator[Array]:
        """Yield the feasible rows that are new, in lots, and note how far there are none."""
        state, listed = self._state, self._listed
        for first in range(state.scanned // _CHUNK * _CHUNK, self.length, _CHUNK):
            rows = self._rows(first) if listed is None else listed[first : first + _CHUNK]
            new = rows[self.are_new_rows(rows)]
            feasible = self._problem.region.are_feasible(new)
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
