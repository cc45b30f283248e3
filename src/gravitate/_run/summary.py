"""Build the result of a run so far: its status and message, its trials, and its record."""

import math
import reprlib
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravitate._auto.interface import reads_trials
from gravitate._base.columns import ColumnNames, variable_names
from gravitate._base.types import Array, Mask, as_python
from gravitate._numerics.ranges import Ranges, no_ranges
from gravitate._numerics.scores import FAILED, INFEASIBLE
from gravitate._run.limits import Limits, OutputScales, describe_broken
from gravitate._run.problem import Problem
from gravitate._run.result import Result, RunRecord, Status, attach
from gravitate._run.state import Best
from gravitate._run.stopping import Stopping
from gravitate._run.trials import Trials
from gravitate._run.window import runaway
from gravitate._space.domain import Domain, with_numbered_conditions
from gravitate._space.variables import Choice, Integer, Variable, is_ordered
from gravitate._space.window import Window


def summarise(run: Stopping, interruption: str | None, is_glance: bool) -> Result:
    """Return the result so far, with the evaluations that are not yet settled."""
    state, accounts, problem, space, goal = (
        run.state,
        run.accounts,
        run.problem,
        run.space,
        run.goal,
    )
    best = run.best_so_far() if is_glance else goal.best_to_show(run)
    scales, report = run.scales_for(run.unsettled()), None
    if best.limited is not None and scales is not None:
        report = run.limits.report(best.limited, scales)
    result = Result(
        x=None if best.row is None else space.points(best.row[None])[0],
        fun=best.value,
        fun_stderr=(math.inf if best.stderr is None else best.stderr) if problem.noisy else None,
        nfev=accounts.nfev,
        nit=accounts.nit,
        nfail=accounts.nfail,
        seed=problem.seed,
        history=accounts.history.until(accounts.nfev, best.value),
        constr_violation=best.violation,
        outputs=None if best.outputs is None else dict(best.outputs),
        limits=report,
    )
    if run.jac:
        result.njev = accounts.njev
    status, lack = _shortfall(result, best, run)
    reason = interruption or run.end_of_run() or "Still running"
    status = Status.INTERRUPTED if interruption else status
    message = f"{reason}; {lack}." if lack else f"{reason}."
    result.update(success=status is Status.SUCCESS, status=int(status), message=message)
    result, trials = goal.present(result, run), Trials.empty(len(space.variables))
    if reads_trials(problem.method):
        trials = run.trials.snapshot()
        attach(result, _trials=partial(trial_columns, trials, space))
    names = goal.objectives or [run.limits.objective or ("cost" if goal.is_fit else "value")]
    objectives = dict(zip(names, goal.signs.tolist() or [problem.sign], strict=True))
    parts = problem, objectives, trials, state.scales, state.window, best.row
    attach(result, _record=partial(_make_record, *parts))
    return result


def _shortfall(result: Result, best: Best, run: Stopping) -> tuple[Status, str]:
    """Return why the best point is no answer, or an empty text if it is one."""
    if run.accounts.mismatch:
        return Status.KNOWN_MISMATCH, run.accounts.mismatch
    if not best.feasible:
        least = f"the least violation is {best.violation:.3g}"
        return Status.INFEASIBLE, f"no feasible point was found, and {least}"
    if best.row is None:
        return Status.NO_VALUE, "nothing has been evaluated"
    if result.nfail == result.nfev and best.score >= FAILED:
        return Status.NO_VALUE, "every evaluation failed or returned NaN"
    if best.score >= FAILED:
        return Status.NO_VALUE, "every evaluation returned NaN or infinity"
    if best.score >= INFEASIBLE:
        broken = describe_broken(result.limits) if result.limits else _undefined(result, run.limits)
        return Status.INFEASIBLE, f"no feasible point was found, and at the nearest {broken}"
    if run.state.window and runaway(run.state.window, run.accounts, run.space) is not None:
        return Status.UNBOUNDED, "it has no optimum, so give that variable a bound"
    if not run.meets_target(best.value):
        return Status.TARGET_MISSED, "the target was not reached"
    return Status.SUCCESS, ""


def _undefined(result: Result, limits: Limits) -> str:
    """Name the NaN outputs of a run that never learnt their shapes."""
    outputs = result.outputs or {}
    names = [n for n in limits.ends if np.isnan(np.array(outputs.get(n), float)).any()]
    return ", ".join(f"{name} is NaN" for name in names)


def trial_columns(trials: Trials, domain: Domain) -> dict[str, NDArray[Any]]:
    """Return an array for each variable, the value, the error and each element of an output."""
    positions = trials.latest_evaluations()
    titles = ColumnNames(variable_names(domain.names, len(domain.variables)))
    rows = trials.rows[positions]
    numbers, present = domain.numbers(rows), domain.conditions.present(rows)
    inputs = map(_variable_column, domain.variables, numbers.T, present.T)
    columns = dict(zip(titles.variables, inputs, strict=True))
    columns[titles.value] = trials.values[positions]
    columns[titles.error] = np.full(len(positions), "", object)
    for field, table in trials.output_columns.decode(trials.outputs[positions]):
        own = (
            [titles.error] if field.name is None else titles.of_output(field.name, (*field.shape,))
        )
        for title, cells in zip(own, table.T, strict=True):
            if title in columns:  # An output may be text at one point and a number at another.
                cells = np.where(_are_filled(cells), cells, columns[title])
            columns[title] = cells.copy()
    return columns


def _variable_column(variable: Variable, numbers: Array, present: Mask) -> NDArray[Any]:
    """Where it is absent, a choice is None and a number is NaN."""
    if isinstance(variable, Choice):
        options = np.fromiter([*variable.options, None], object)
        return options.take(np.where(present, numbers, -1).astype(int))
    if variable.when:
        return np.where(present, numbers, np.nan)
    return numbers.astype(int if isinstance(variable, Integer) else float)


def _are_filled(cells: NDArray[Any]) -> NDArray[np.bool_]:
    return np.array([cell is not None and cell == cell for cell in cells], bool)


def _make_record(
    problem: Problem,
    objectives: dict[str, float],
    trials: Trials,
    scales: OutputScales | None,
    window: Window | None,
    best: Array | None,
) -> RunRecord:
    """Return the record. The table of a published method is empty."""
    space, at = problem.space, trials.latest_evaluations()
    names = [] if scales is None else [*problem.limits.element_names(scales)]
    ranges = no_ranges() if scales is None else scales.ranges
    limited = trials.limited[at] if trials.limited.size else np.full((len(at), len(names)), np.nan)
    values = trials.values[at, None]
    if len(objectives) > 1:
        values = limited[:, : len(objectives)] if names else values.repeat(len(objectives), axis=1)
    is_allowed = trials.violations[at, 0] == 0 if trials.violations.size else np.ones(len(at), bool)
    if problem.limits.ends and scales is None:  # No trial has had all the limited outputs.
        is_allowed[:] = False
    real = np.flatnonzero(np.isfinite(ranges.low) | np.isfinite(ranges.high))
    return RunRecord(
        names=space.names,
        variables=_with_labels(space),
        box=space.ends if window is None else np.array([window.low, window.high]),
        best=best,
        objectives=objectives,
        limits=[names[index] for index in real],
        ranges=Ranges(ranges.low[real], ranges.high[real], ranges.tolerance[real]),
        noisy=problem.noisy,
        rows=trials.rows[at],
        values=values,
        limited=limited[:, real],
        is_allowed=is_allowed,
    )


def _with_labels(domain: Domain) -> list[Variable]:
    variables: list[Variable] = [
        Choice(_labels(each), ordered=is_ordered(each)) if isinstance(each, Choice) else each
        for each in domain.variables
    ]
    if not (names := domain.names):
        return variables
    whens = {names[index]: domain.allowed_numbers(index) for index in domain.conditions.order}
    return [*with_numbered_conditions(dict(zip(names, variables, strict=True)), whens).values()]


def _labels(choice: Choice) -> list[object]:
    labels: list[object] = []
    for option in choice.options:
        label = as_python(option)
        if type(label) not in (str, int, float, bool, type(None)):
            label = str(getattr(option, "__name__", None) or reprlib.repr(option))
            if label in labels:
                label += f" #{len(labels) + 1}"
        labels.append(label)
    return labels
