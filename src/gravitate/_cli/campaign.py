"""Replay a sheet's experiments into a fresh run, and ask it for the next ones."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from gravitate._auto.interface import Gaps
from gravitate._base.checks import warn
from gravitate._base.outputs import Outputs
from gravitate._base.types import Array, Indices
from gravitate._explain.evidence import Evidence
from gravitate._files.sheets.experiments import Experiments
from gravitate._run.front import front_arguments
from gravitate._run.goal import BestPoint
from gravitate._run.known import MOST_FOR_SCALES
from gravitate._run.limits import LimitsLike
from gravitate._run.result import Result, Status, record_of
from gravitate._run.run import Run
from gravitate._space.domain import Domain
from gravitate._space.space import Precision, Rows, Space
from gravitate._space.variables import Real
from gravitate.methods import Auto

#: A suggestion differs by these shares of a range from each open experiment, and each finished one.
_GAPS = Gaps(to_open=0.03, to_finished=0.005)
#: One that is nearer to an open one is replaced by the furthest of so many random points.
_POOL = 500
#: A real variable with no step gets at least this many values, or on a log scale these digits.
_LEAST_VALUES, _LOG_DIGITS = 200, 3
#: The best of a model's estimates tends to be a lucky one, so its error is widened by this factor.
#: It is from the tuned problems of benchmarks/sheets.py.
_WIDENING = 1.6


class Campaign:
    """`outputs` names the columns of the results: the objectives, and then the limited ones."""

    def __init__(
        self,
        domain: Domain,
        experiments: Experiments,
        outputs: list[str],
        aims: Mapping[str, str],
        limits: LimitsLike,
        planned: int | None,
        noisy: bool,
        seed: int | None,
    ) -> None:
        self._outputs, self._aims, self._experiments = outputs, aims, experiments
        precisions = {k: p for k, each in enumerate(domain.variables) if (p := _precision(each))}
        # The results go first. Without noise, a run takes each point once.
        order = np.lexsort([np.isnan(experiments.outputs).any(axis=1), experiments.is_pending])
        starts = Rows(experiments.rows[order].tolist()) if len(order) else None
        rows = Space(domain.names, domain.variables, Auto(), starts, precisions).x0
        if not noisy:
            kept = _without_repeats(rows, np.take(experiments.numbers, order))
            order, rows = order[kept], rows[kept]
        name, way = next(iter(aims.items()))
        goal = {"goal": BestPoint(), "objective": name, "maximize": way == "max", "limits": limits}
        self._run = run = Run(
            **(front_arguments(aims, limits=limits) if len(aims) > 1 else goal),
            bounds=dict(zip(domain.names or (), domain.variables, strict=True)),
            x0=Rows(rows.tolist()) if len(rows) else None,
            max_evals=planned and max(planned, len(rows) + 1),
            noisy=noisy,
            seed=seed,
            precisions=precisions,
        )
        run.context.gaps = _GAPS
        self._rows, self._order = rows, order
        self._replay(experiments.outputs[order][~experiments.is_pending[order]])
        # With few points to choose from, measuring one again is the way to beat the noise.
        if run.space.size <= 2 * run.context.horizon:
            run.context.gaps = _GAPS._replace(to_finished=0)

    def _replay(self, results: Array) -> None:
        """Hand out the sheet's rows, which are the starting points, and tell their results."""
        run, count = self._run, len(self._aims)
        done = run.ask(len(self._rows))[: len(results)]
        values = np.where(np.isnan(results[:, :count]).any(axis=1), np.nan, results[:, 0])
        named = [Outputs(zip(self._outputs, row, strict=True)) for row in results.tolist()]
        run.tell(done, values, named)
        # The rest of their batch may never come, so these have to show the outputs' scales.
        run.calibrate(done[:MOST_FOR_SCALES])
        run.calibrate(done)
        run.plan()

    def suggest(self, count: int) -> Array:
        """Return the rows of up to so many experiments. There are fewer if the space is used up."""
        run, space = self._run, self._run.space
        rows = run.trials.rows_of(run.ask(count)).copy()
        tried = space.encode(self._rows)
        open_ = tried[self._experiments.is_pending[self._order]]
        for index in range(len(rows) if len(space.free) else 0):
            x = space.encode(rows[index, None])
            if _distances(x, open_)[0] < _GAPS.to_open:
                pool = np.vstack([rows[index], space.decode(run.context.sample(_POOL))])
                others = np.vstack([tried, open_, space.encode(rows[index + 1 :])])
                points = space.encode(pool)
                rows[index] = pool[
                    (_distances(points, others) + _distances(points, open_)).argmax()
                ]
            open_ = np.vstack([open_, space.encode(rows[index, None])])
        return rows

    def conclusions(self, suggested: Array) -> tuple[Result, list[dict[str, tuple[float, float]]]]:
        """Return the best so far, and each suggestion's expected outputs with their errors."""
        run, result = self._run, self._run.result(is_glance=True)
        record, is_one = record_of(result), len(self._aims) == 1
        assert record is not None
        pending = int(self._experiments.is_pending.sum()) + len(suggested)
        failed = f" Failed: {result.nfail}." if result.nfail else ""
        result.message = f"Experiments with results: {result.nfev}.{failed} Pending: {pending}."
        if record.noisy and not is_one and len(result.x):
            result.message += " The values of these best trade-offs are the model's estimates."
        evidence = Evidence(record)
        if record.noisy and is_one and (x := run.strategy.estimate(run.context)) is not None:
            evidence.best = x  # Its models are fitted round this point.
            if evidence.models:
                record.best = best = run.space.decode(x[None])[0]
                self._present_estimate(result, best, self._expected(evidence, best[None])[0])
        return result, self._expected(evidence, suggested)

    def best_measured(self) -> tuple[int, dict[str, float]] | None:
        """Return the sheet's row with the best feasible result, and that row's outputs."""
        best, experiments = self._run.best_so_far(), self._experiments
        if best.outputs is None or not math.isfinite(best.value):
            return None
        is_it = (self._rows == best.row).all(axis=1) & (
            experiments.outputs[self._order, 0] == best.value
        )
        return experiments.numbers[self._order[is_it.argmax()]], dict(best.outputs)

    def _expected(self, evidence: Evidence, rows: Array) -> list[dict[str, tuple[float, float]]]:
        record, found = evidence.record, [dict[str, tuple[float, float]]() for _ in rows]
        models = dict(zip(record.objectives.items(), evidence.models, strict=False))
        for index, name in enumerate(record.limits):
            if name not in record.objectives and (model := evidence.limit_model(index)):
                models[name, 1.0] = model
        for (name, sign), model in models.items() if len(rows) else ():
            for each, (low, mean, high) in zip(
                found, model.band(evidence.space.encode(rows), 1).T.tolist(), strict=True
            ):
                each[name] = sign * mean, (high - low) / 2
        return found

    def _present_estimate(self, result: Result, row: Array, expected: Mapping[str, Any]) -> None:
        """Make the model's best point the answer, unless it is expected to break a limit."""
        problem, scales = self._run.problem, self._run.state.scales
        outputs = Outputs(
            {**(result.outputs or {}), **{name: mean for name, (mean, _) in expected.items()}}
        )
        if problem.limits.ends and scales is not None:
            result.limits = problem.limits.report(problem.limits.measure(outputs, scales), scales)
        is_met = scales is not None or not problem.limits.ends
        is_met &= all(each["state"] != "broken" for each in (result.limits or {}).values())
        mean, error = expected[self._outputs[0]]
        result.fun, result.fun_stderr = mean, _WIDENING * error
        result.update(x=problem.space.points(row[None])[0], outputs=dict(outputs), success=is_met)
        result.status = int(Status.SUCCESS if is_met else Status.INFEASIBLE)
        result.message += " The best settings are the model's estimate."


def _without_repeats(rows: Array, numbers: Indices) -> Indices:
    """Return where each setting first occurs. `numbers` has the rows' numbers in the sheet."""
    _, firsts, groups = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    for number, first in zip(numbers, numbers[firsts[groups.ravel()]], strict=True):
        if number != first:
            warn(
                f"Row {number} has the settings of row {first}. With --exact, such a repeat is "
                "not used."
            )
            break
    return np.sort(firsts)


def _precision(variable: object) -> Precision | None:
    """Return digits that a person can set, for a range of reals with no step."""
    if not isinstance(variable, Real) or variable.step or variable.low == variable.high:
        return None
    width = variable.high - variable.low
    if variable.log and width > variable.low:
        return Precision(_LOG_DIGITS)
    return Precision(decimals=math.ceil(math.log10(_LEAST_VALUES / width)))


def _distances(points: Array, others: Array) -> Array:
    """Return each point's distance from the nearest other, by its most different variable."""
    return cdist(points, others, "chebyshev").min(axis=1, initial=1)
