"""Answer a point that the run has met before, so that none is paid for twice."""

import numpy as np

from gravitate._base.types import Array, Indices, Mask
from gravitate._run.state import RunState
from gravitate._run.trials.digests import are_among, digests
from gravitate._run.trials.memory import Memory
from gravitate._run.trials.table import (
    DONE,
    KNOWN,
    PENDING,
    QUEUED,
    REPEAT,
    TOLD,
    WAITING,
    Ids,
)

#: In a space of discrete variables, the run remembers this many points whose rows are gone. With
#: real variables, a repeat comes soon or never.
MAX_REMEMBERED = 100_000


class Repeats:
    """Looks for points among the known ones, and if `among_trials` among the run's own too."""

    def __init__(self, state: RunState, among_trials: bool) -> None:
        self._state, self._trials, self._among_trials = state, state.trials, among_trials
        self._positions: dict[int, int] = {}
        self._revision = -1

    @property
    def is_needed(self) -> bool:
        return self._among_trials or len(self._state.known.keys) > 0

    def _memories(self) -> list[Memory]:
        return [each for each in (self._state.dropped, self._state.known) if len(each.keys)]

    def are_new(self, rows: Array) -> Mask:
        """Return which rows have been neither evaluated, given nor proposed."""
        keys = digests(rows)
        met = self._first_positions() if self._among_trials else {}
        new = np.array([key not in met for key in keys.tolist()], bool)
        for memory in self._memories():
            new &= memory.find(keys) < 0
        return new

    def are_known(self, rows: Array) -> Mask:
        """Return which rows were evaluated outside the run."""
        trials = self._trials
        listed = trials.keys[trials.in_state(KNOWN).nonzero()[0]]
        return are_among(digests(rows), np.concatenate([listed, self._state.known.keys]))

    def answer(self, ids: Ids, only_note: bool = False) -> bool:
        """Mark those of these trials that need no evaluation, and return whether there are any.

        With `only_note` they all stay queued, but later repeats of them will be found.
        """
        trials = self._trials
        span, met = trials.positions(ids), self._first_positions()
        keys = trials.keys[span] = digests(trials.rows[span])
        own = np.arange(span.start, span.stop) if isinstance(span, slice) else span
        has_repeats = False
        if self._among_trials:
            sources = [*map(met.setdefault, keys.tolist(), listed := own.tolist())]
            if sources != listed and not only_note:
                has_repeats, repeats = True, own != sources
                self._copy(own[repeats], np.array(sources)[repeats])
        for memory in () if only_note else self._memories():
            has_repeats |= self._recall(memory, own)
        return has_repeats

    def _copy(self, repeats: Indices, sources: Indices) -> None:
        trials = self._trials
        trials.states[repeats] = np.where(trials.states[sources] >= TOLD, REPEAT, WAITING)
        trials.values[repeats] = trials.values[sources]
        trials.limited[repeats] = trials.limited[sources]

    def _recall(self, memory: Memory, positions: Indices) -> bool:
        trials = self._trials
        places = memory.find(trials.keys[positions])
        repeats, places = positions[places >= 0], places[places >= 0]
        trials.states[repeats], trials.values[repeats] = REPEAT, memory.values[places]
        if memory.limited.size:
            trials.limited[repeats] = memory.limited[places]
        return len(repeats) > 0

    def _first_positions(self) -> dict[int, int]:
        """Return where each digest first stands. It is found anew once rows have moved."""
        trials = self._trials
        if self._revision != trials.revision:
            self._revision = trials.revision
            at = trials.in_state(QUEUED, PENDING, TOLD, DONE).nonzero()[0][::-1]
            self._positions = dict(zip(trials.keys[at].tolist(), at.tolist(), strict=True))
        return self._positions
