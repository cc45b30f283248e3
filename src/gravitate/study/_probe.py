"""Take readings of a run as it goes: its swarm's diversity, or how good its front is."""

import math
from bisect import bisect_left
from functools import lru_cache
from time import thread_time
from typing import Any

import numpy as np

from gravitate._base.jit import jit
from gravitate._base.types import Array, Points
from gravitate._numerics import fronts
from gravitate._run.front import FrontState
from gravitate._run.run import Run
from gravitate.methods import Swarm
from gravitate.problems import Problem


@lru_cache(maxsize=256)
def curve_evals(max_evals: int) -> Array:
    """Counts of evaluations that serve both a linear axis and a logarithmic one."""
    marks = [np.linspace(0, max_evals, 51)[1:], np.geomspace(1, max_evals, 30)]
    return np.unique(np.concatenate(marks).round().clip(1))


class Probe:
    """Stands in for the function. Before a batch passes one of `curve_evals`, it reads the run."""

    def __init__(self, problem: Problem, run: Run, max_evals: int, is_timed: bool) -> None:
        self._problem, self._run, self._is_timed = problem, run, is_timed
        self._marks, self._count, self._read_up_to = curve_evals(max_evals).tolist(), 0, 0
        self._due = self._marks[0]
        self._widths = run.context.upper - run.context.lower
        state = run.method_state
        self._swarm = state if isinstance(state, Swarm) and len(self._widths) else None
        #: The readings at each mark, where there is a swarm or a front.
        self.diversity = None if self._swarm is None else np.full(len(self._marks), np.nan)
        self.errors = None if problem.front is None else np.ones(len(self._marks))
        #: The CPU time of the function, if it `is_timed`, and of the readings of a front.
        self.function_seconds = self.own_seconds = 0.0
        #: What the function last returned.
        self.returned: Any = None

    def __call__(self, points: Points) -> Any:
        self._count += len(points)
        if self._count > self._due:
            self._read(self._count)
        start = thread_time() if self._is_timed else 0.0
        self.returned = self._problem.function(points)  # type: ignore[arg-type]
        if self._is_timed:
            self.function_seconds += thread_time() - start
        return self.returned

    def finish(self) -> None:
        """Take the last readings. A front's holds to the end of the budget."""
        self._read(self._count + 1)
        if self.errors is not None and self._read_up_to < len(self.errors):
            self.errors[self._read_up_to :] = self._missed_share()

    def _read(self, count: int) -> None:
        """Fill in the marks below this count of evaluations."""
        marks = slice(self._read_up_to, stop := bisect_left(self._marks, count))
        self._read_up_to, self._due = stop, (*self._marks[stop : stop + 1], math.inf)[0]
        if self.diversity is not None and self._swarm is not None:
            self.diversity[marks] = diversity(self._swarm.x, self._widths)
        if self.errors is not None:
            start = thread_time()
            self.errors[marks] = self._missed_share()
            self.own_seconds += thread_time() - start

    def _missed_share(self) -> float:
        state, signs = self._run.goal.state, self._run.goal.signs
        assert isinstance(state, FrontState)
        if (held := state.candidates) is None:
            return 1.0
        return missed_share(np.vstack([held.values, held.dropped]) * signs, self._problem, signs)


def missed_share(values: Array, problem: Problem, signs: Array) -> float:
    """Return the share of the true front's hypervolume that these rows of objectives miss."""
    assert problem.front is not None
    true = problem.front * signs
    best, spans = true.min(axis=0), np.ptp(true, axis=0)
    whole = problem.hypervolume or fronts.hypervolume((true - best) / spans)
    return 1 - fronts.hypervolume((values * signs - best) / spans) / whole


@jit
def diversity(x: Array, widths: Array) -> float:
    """Return the agents' mean distance from their centre, as a share of the box's diagonal.

    Each variable is measured in widths of its range, so that units do not matter.
    """
    count, dim = x.shape
    centre, total = np.zeros(dim), 0.0
    for i in range(count):
        for d in range(dim):
            centre[d] += x[i, d] / count
    for i in range(count):
        square = 0.0
        for d in range(dim):
            square += ((x[i, d] - centre[d]) / widths[d]) ** 2
        total += math.sqrt(square / dim)
    return float(total / count)
