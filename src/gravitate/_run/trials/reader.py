"""The table of trials as a strategy reads it: in the unit cube, and with scores for values."""

import numpy as np

from gravitate._auto.observed import Observed, Source
from gravitate._base.outputs import RESIDUALS
from gravitate._base.types import Array
from gravitate._run.scoring import Scores, Scoring
from gravitate._run.state import RunState
from gravitate._run.trials.table import TOLD, Ids
from gravitate._space.space import Space


class TrialReader:
    def __init__(self, space: Space, state: RunState, scoring: Scoring, is_fit: bool) -> None:
        self._space, self._state, self._scoring, self._is_fit = space, state, scoring, is_fit

    @property
    def next_id(self) -> int:
        return self._state.trials.next_id

    def finished(self, since: int = 0) -> Observed:
        """Return every trial within the window that has a value, or needs none."""
        trials = self._state.trials
        ids = trials.ids_at(np.flatnonzero(trials.states[: trials.count] >= TOLD))
        return self.observe(self.in_window(ids[ids >= since]))

    def pending(self) -> Array:
        trials = self._state.trials
        return self._space.encode(trials.rows[np.flatnonzero(trials.states[: trials.count] < TOLD)])

    def in_window(self, ids: Ids) -> Ids:
        if self._state.window is None:
            return ids
        rows = self._state.trials.rows_of(ids)
        return np.asarray(ids)[((self._space.low <= rows) & (rows <= self._space.high)).all(axis=1)]

    def observe(
        self, ids: Ids, source: Source = Source.SINGLE, scored: Scores | None = None
    ) -> Observed:
        """Return a row for each of these finished trials."""
        trials, scales = self._state.trials, self._state.scales
        at = trials.positions(ids)
        scores, values, _, _ = scored or self._scoring.score(ids)
        limited: Array = np.empty((len(ids), 0))
        if scales is not None and len(scales.scale):
            limited = scales.finite(trials.limited[at].copy())
        residuals = None
        if self._is_fit:
            returned = map(trials.returned.get, np.asarray(ids).tolist())
            residuals = np.fromiter((each and each[RESIDUALS] for each in returned), object)
        points = self._space.encode(trials.rows[at])
        return Observed(points, scores, values, limited, residuals, ids, source)
