"""One run of a study, boiled down to what is stored."""

import hashlib
import json
import math
import warnings
from collections.abc import Generator
from dataclasses import dataclass, field
from functools import cache
from time import thread_time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gravitate import methods, problems
from gravitate._api.failures import Failures
from gravitate._api.loop import Loop
from gravitate._api.user_evaluations import output_reader
from gravitate._evaluate.call import Finished, Objective
from gravitate._run.front import front_arguments
from gravitate._run.result import Result, Status
from gravitate._run.run import Run
from gravitate.problems import Problem
from gravitate.study._cases import Case
from gravitate.study._entrants import Entrant
from gravitate.study._plan import Cell
from gravitate.study._probe import Probe, curve_evals
from gravitate.study._relay import FrontRelay, Relay, drive

#: Enough that `auto` skips its models, which are slow and have no compiled code to load.
_WARM_UP_EVALS = 5000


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
    #: The error, or the value if the optimum is unknown, at each of the cell's `curve_evals`.
    curve: bytes | None = None
    #: Under limits, the greatest violation: 0 if the run is feasible. If not, `value` is infinite.
    violation: float | None = None
    #: As JSON, the best point's variables and limits by name.
    design: str | None = None
    front: bytes | None = None
    diversity: bytes | None = None
    #: For CEC's table of complexity: the function's part of the time, and that of a fixed program.
    function_seconds: float | None = None
    reference_seconds: float | None = None

    @classmethod
    def failed(cls, error: BaseException) -> "Outcome":
        return cls(f"{type(error).__name__}: {error}"[:2000])


def as_blob(numbers: ArrayLike | None) -> bytes:
    return np.asarray(numbers, "<f8").tobytes()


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
            small = "sphere" if cell.case.problem.front is None else "zdt/f1"
            _solve(cell.entrant, problems.get(small, 2), _WARM_UP_EVALS, None, 0, is_timed=False)


def _solve(
    entrant: Entrant,
    problem: Problem,
    max_evals: int,
    target: float | None,
    seed: int,
    is_timed: bool,
) -> tuple[Run, Result, Probe]:
    method = solver = entrant.solver()
    if not isinstance(solver, methods.Method):
        method = Relay() if problem.front is None else FrontRelay()
    arguments = {"bounds": problem.bounds, "method": method, **problem.arguments}
    if objectives := arguments.pop("objectives", None):
        arguments |= front_arguments(objectives, limits=arguments.get("limits"), method=method)
    run = Run(**arguments, max_evals=max_evals, target=target, seed=seed)
    probe = Probe(problem, run, max_evals, is_timed)
    objective = Objective(probe, batch=True, reader=output_reader(run))
    loop = Loop(run, objective, Failures("raise"), callback=None)
    if method is solver:
        result = loop.finish(progress=False)
    else:
        drive(solver, entrant.settings, run, loop, probe)
        result = run.result()
    probe.finish()
    return run, result, probe


def _trial(cell: Cell, number: int) -> Outcome:
    case, problem, marks = cell.case, cell.case.instance(number), curve_evals(cell.max_evals)
    optimum = problem.optimum if problem.front is None else 0.0
    target = None if optimum is None else optimum + case.target_error
    stop, start = target if case.stop_at_target else None, thread_time()
    run, result, probe = _solve(
        cell.entrant, problem, cell.max_evals, stop, run_seed(case, number), case.is_timed
    )
    cpu_seconds = thread_time() - start - probe.own_seconds
    is_infeasible, best = result.status == Status.INFEASIBLE, run.accounts.best
    if result.status == Status.NO_VALUE or not (is_infeasible or np.isfinite(result.fun).all()):
        return Outcome(f"No finite value in {result.nfev} evaluations.")
    if probe.errors is None:
        evals, values = np.vstack([result.history, [result.nfev, result.fun]]).T
    else:
        evals, values = np.fmin(marks, result.nfev), probe.errors
    value = float(values[-1])
    reached = evals[:0] if target is None else evals[values <= target]
    # Giladi and Sintov's Eq. 21: within 2 % of the run's own final value.
    settled = evals[values <= value + 0.02 * abs(value)][0]
    curve = np.append(np.inf, values)[evals.searchsorted(marks, "right")]
    is_front, is_limited = problem.front is not None, bool(problem.arguments.get("limits"))
    space = run.space
    rows = space.rows(result.x, "x") if is_front or best.row is None else best.row
    return Outcome(
        value=value,
        error=None if optimum is None else value - optimum,
        nfev=result.nfev,
        nit=result.nit,
        evals_to_target=int(reached[0]) if len(reached) else None,
        iterations_to_converge=math.ceil(settled * result.nit / result.nfev),
        cpu_seconds=cpu_seconds,
        x=as_blob(np.where(space.conditions.present(rows), space.numbers(rows), np.nan)),
        curve=as_blob(curve - (optimum or 0)),
        violation=(best.violation if is_infeasible else 0.0) if is_limited else None,
        design=_design(problem, result) if problem.arguments and not is_front else None,
        front=as_blob(result.fun) if is_front else None,
        diversity=None if probe.diversity is None else as_blob(probe.diversity),
        function_seconds=probe.function_seconds if case.is_timed else None,
        reference_seconds=_reference_seconds() if case.is_timed else None,
    )


def _design(problem: Problem, result: Result) -> str:
    x = result.x
    if not isinstance(x, dict):
        names = problem.variables or [f"x{index}" for index in range(problem.dim)]
        x = dict(zip(names, x.tolist(), strict=True))
    design = {
        "objective": problem.arguments.get("objective"),
        "x": x,
        "limits": result.limits or {},
    }
    return json.dumps(design, default=str)


@cache
def _reference_seconds() -> float:
    """Time the program that gives T0 in CEC 2017's table of complexity.

    Its x underflows, and Python refuses the logarithm of 0, so x starts afresh in each turn.
    """
    start = thread_time()
    for _ in range(1_000_000):
        x = 0.55
        x = (x + x) / 2
        x = math.exp(math.log(math.sqrt(x * x)))
        x = x / (x + 2)
    return thread_time() - start
