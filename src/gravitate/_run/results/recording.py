"""Make the `RunRecord` that a result keeps."""

import reprlib

import numpy as np

from gravitate._base.types import Array
from gravitate._numerics.ranges import Ranges, no_ranges
from gravitate._run.limits import OutputScales
from gravitate._run.problem import Problem
from gravitate._run.results.record import RunRecord
from gravitate._run.trials.table import Trials
from gravitate._space.conditions import with_numbered_conditions
from gravitate._space.domain import Domain
from gravitate._space.variables import Choice, Variable, is_ordered
from gravitate._space.window import Window


def make_record(
    problem: Problem,
    objectives: dict[str, float],
    trials: Trials | None,
    scales: OutputScales | None,
    window: Window | None,
    best: Array | None,
) -> RunRecord:
    """Return the record. A published method has no `trials`."""
    space, trials = problem.space, trials or Trials(np.empty((0, len(problem.space.variables))))
    at = trials.latest_evaluations()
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
        label = option.item() if isinstance(option, np.generic) else option
        if type(label) not in (str, int, float, bool, type(None)):
            label = str(getattr(option, "__name__", None) or reprlib.repr(option))
            label += f" #{len(labels) + 1}" * (label in labels)
        labels.append(label)
    return labels
