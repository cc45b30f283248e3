"""One run of a study, boiled down to what is stored."""

import hashlib
import math
import warnings
from collections.abc import Generator
from dataclasses import dataclass, field
from functools import lru_cache
from time import thread_time
from typing import Any, NamedTuple

import numpy as np

from gravitate import methods, problems
from gravitate._base.types import Array
from gravitate.evaluation.call import Finished
from gravitate.study._cases import Case
from gravitate.study._plan import Cell


class Outcome(NamedTuple):
    """The columns of a stored run. A failed one has only `failure`."""

    failure: str | None = None
    value: float | None = None
    error: float | None = None
    nfev: int | None = None
    nit: int | None = None
    evals_to_target: int | None = None
    iterations_to_converge: int | None = None
    cpu_seconds: float | None = None
    x: bytes | None = None
    #: The error, or the value if the optimum is unknown, at each of the case's `curve_evals`.
    curve: bytes | None = None

    @classmethod
    def failed(cls, error: BaseException) -> "Outcome":
        return cls(f"{type(error).__name__}: {error}"[:2000])


@lru_cache(maxsize=256)
def curve_evals(max_evals: int) -> Array:
    """Counts of evaluations that serve both a linear axis and a logarithmic one."""
    marks = [np.linspace(0, max_evals, 51)[1:], np.geomspace(1, max_evals, 30)]
    return np.unique(np.concatenate(marks).round().clip(1))


def run_seed(case: Case, run: int) -> int:
    """The same for every method, and independent of what else the study holds."""
    text = f"{case.seed} {case.label} {case.problem.dim} {run}"
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


@dataclass
class Trials:
    """The work that a study sends to each worker once. Its points are a cell and a run."""

    cells: list[Cell]
    batch: bool = False
    skip_errors: bool = True
    _warm: set[str] = field(default_factory=set)
    _begun: set[str] = field(default_factory=set)

    def evaluate(self, points: Any) -> Generator[Finished, None, None]:
        for index, point in enumerate(points):
            cell, outcomes = self.cells[point[0]], np.empty(1, object)
            with warnings.catch_warnings():
                # Studies run the published settings in every box on purpose.
                warnings.simplefilter("ignore", methods.ScaleWarning)
                if cell.entrant.label in self._begun:  # One run's warnings are enough.
                    warnings.simplefilter("ignore", methods.VariantWarning)
                self._begun.add(cell.entrant.label)
                try:
                    self._warm_up(cell)
                    outcomes[0] = _trial(cell, int(point[1]))
                except (Exception, SystemExit) as error:
                    outcomes[0] = Outcome.failed(error)
            yield Finished(index, outcomes)

    def _warm_up(self, cell: Cell) -> None:
        """Keep the loading of compiled code out of the first run's CPU time."""
        if cell.entrant.name not in self._warm and isinstance(cell.entrant.source, methods.Method):
            self._warm.add(cell.entrant.name)
            cell.entrant.solve(problems.get("sphere", 2), 400, None, 0)


def _trial(cell: Cell, run: int) -> Outcome:
    case, problem = cell.case, cell.case.instance(run)
    optimum = problem.optimum
    target = None if optimum is None else optimum + case.target_error
    start = thread_time()
    result = cell.entrant.solve(
        problem, case.max_evals, target if case.stop_at_target else None, run_seed(case, run)
    )
    cpu_seconds = thread_time() - start
    if not math.isfinite(result.fun):
        return Outcome(f"No finite value in {result.nfev} evaluations.")
    evals, values = result.history.T
    reached = evals[:0] if target is None else evals[values <= target]
    # Giladi and Sintov's Eq. 21: within 2 % of the run's own final value.
    settled = evals[abs(values - result.fun) <= 0.02 * abs(result.fun)][0]
    curve = np.append(np.inf, values)[evals.searchsorted(curve_evals(case.max_evals), "right")]
    return Outcome(
        value=result.fun,
        error=None if optimum is None else result.fun - optimum,
        nfev=result.nfev,
        nit=result.nit,
        evals_to_target=int(reached[0]) if len(reached) else None,
        iterations_to_converge=math.ceil(settled * result.nit / result.nfev),
        cpu_seconds=cpu_seconds,
        x=result.x.astype("<f8").tobytes(),
        curve=(curve - (optimum or 0)).astype("<f8").tobytes(),
    )
