"""All that is worked out from a result: importances, prices, and trials that a user may prefer."""

from typing import Any

import numpy as np

from gravitate._auto.models import tuning
from gravitate._base.columns import variable_names
from gravitate._base.types import Array, Indices
from gravitate._explain.evidence import Evidence, Importance
from gravitate._explain.prices import prices
from gravitate._fit.result import Fit
from gravitate._numerics import fronts
from gravitate._numerics.ranges import UNDEFINED
from gravitate._run.result import Front, Result, Status, record_of

_MOST_ALTERNATIVES = 5
#: Two points differ clearly if an option does, or a variable by this share of its range.
_CLEARLY = 0.15
#: A trial is nearly as good if it is within this share of the best value. That is never more than
#: this share of the gap to a typical trial, nor less than the second, as the best may be 0.
_NEARLY, _ANYWAY = 0.05, 0.01


class Findings:
    """Each finding starts as unknown, and is filled in if the trials decide it."""

    def __init__(self, result: Result) -> None:
        self.result, record = result, record_of(result)
        self.evidence = evidence = None if record is None else Evidence(record)
        self.is_front, self.is_fit = isinstance(result, Front), isinstance(result, Fit)
        #: The best value, which a front does not have.
        self.value = np.nan if self.is_front else float(result["cost" if self.is_fit else "fun"])
        has_point = len(result.x) > 0 if self.is_front else np.isfinite(self.value)
        self.has_answer = has_point and result.get("status") != Status.INFEASIBLE
        self.limits: dict[str, Any] = result.get("limits") or {}
        #: The name of each objective, and 1 if it is minimised or -1. Then those of the first.
        self.objectives = _guessed_objectives(result) if record is None else record.objectives
        self.objective, self.sign = next(iter(self.objectives.items()))

        #: One for each objective, and their means by variable.
        self.importances: list[Importance] = []
        self.shares = dict.fromkeys(evidence.names if evidence else _guessed_names(result), np.nan)
        self.prices = dict.fromkeys(self.limits or (record.limits if record else ()), np.nan)
        #: The alternatives, as indices of trials, and each trial's cost, estimated if noisy.
        self.alternatives: list[int] = []
        self.costs: Array = np.empty(0)
        #: By a limit's index: the trial that breaks only it, by least, and is clearly better.
        self.just_past: dict[int, int] = {}

        lack = ""
        if evidence is None:
            lack = (
                "An earlier release made this result, and kept no trials. Explain its checkpoint."
            )
        elif result.trials is None:
            lack = 'The run kept no table of trials. Only method="auto" keeps one.'
        elif not len(evidence.points):
            lack = "The run has no trials yet."
        #: Why "importance", "prices" or "alternatives" is missing or uncertain.
        self.reasons = dict.fromkeys(["importance", "prices", "alternatives"], lack)
        if evidence and not lack:
            self.reasons["importance"] = self._find_importances(evidence)
        if not self.has_answer:
            self.reasons["prices"] = "The run has found no feasible point."
            self.reasons["alternatives"] = lack or self.reasons["prices"]
        elif self.is_front:
            self.reasons["prices"] = "A front has no single best value."
            if evidence and not lack:
                self.alternatives = _along_the_front(evidence)
        elif evidence and not lack:
            self._look_around_the_answer(evidence)
        if not np.isnan([*self.prices.values()]).any():
            del self.reasons["prices"]
        self.reasons = {topic: reason for topic, reason in self.reasons.items() if reason}

    def point(self, trial: int) -> Any:
        """Return a trial's point as the function got it, and not with labels for options."""
        assert self.evidence is not None
        point = self.evidence.space.points(self.evidence.record.rows[trial, None])[0]
        if not isinstance(point, dict):
            return point
        columns = self.result.trials
        return {k: columns[k][trial] if columns[k].dtype == object else v for k, v in point.items()}

    def _find_importances(self, evidence: Evidence) -> str:
        """Return why they are missing or uncertain, if they are."""
        if len(evidence.space.free) > tuning.MAX_DIM:
            return f"A model takes at most {tuning.MAX_DIM} variables."
        if not evidence.models:
            return "Too few trials have different values to fit a model to."
        self.importances = [*map(evidence.importance, evidence.models)]
        shares = np.mean([each.shares for each in self.importances], axis=0)
        self.shares.update(zip(evidence.names, shares.tolist(), strict=True))
        if any(each.is_uncertain for each in self.importances):
            return "The shares are uncertain, as the model is a poor guide to much of the ranges."
        return ""

    def _look_around_the_answer(self, evidence: Evidence) -> None:
        """Find the alternatives, the trials just past a limit, and the prices."""
        record, best = evidence.record, evidence.best
        assert best is not None
        costs, best_cost = evidence.costs[:, 0], self.sign * self.value
        if record.noisy and evidence.models:
            costs = evidence.models[0].mean(evidence.points)
            best_cost = evidence.models[0].mean(best[None])[0]
        self.costs, margin = costs, _margin(evidence, best_cost)
        good = np.flatnonzero(record.is_feasible & (costs <= best_cost + margin))
        good = good[costs[good].argsort(kind="stable")]
        self.alternatives = _different(evidence, good, best)
        if not self.alternatives:
            self.reasons["alternatives"] = "No trial that differs clearly is nearly as good."
        if record.limits:
            excess = record.ranges.broken(record.limited)
            breaks_one = (np.count_nonzero(excess, axis=1) == 1) & (excess < UNDEFINED).all(axis=1)
            is_better = costs < self.sign * self.value - margin / 5
            is_better &= np.isfinite(record.values[:, 0])
            trials = np.flatnonzero(record.is_allowed & breaks_one & is_better)
            for trial in sorted(trials.tolist(), key=lambda each: excess[each].sum()):
                self.just_past.setdefault(excess[trial].argmax(), trial)
            found, self.reasons["prices"] = prices(evidence, self.limits, self.just_past)
            self.prices = dict.fromkeys(self.prices, 0.0)
            self.prices.update(zip(record.limits, found.tolist(), strict=True))
        else:
            self.prices |= {n: 0.0 for n, limit in self.limits.items() if limit["state"] == "slack"}


def named(point: Any) -> dict[str, Any]:
    """Return a point's values by their variables' names."""
    if isinstance(point, dict):
        return point
    return dict(zip(variable_names(None, len(point)), point.tolist(), strict=True))


def _margin(evidence: Evidence, best_cost: float) -> float:
    """Return how much worse a trial may be, and still be nearly as good."""
    rows = evidence.spread_out
    feasible = rows[evidence.record.is_feasible[rows]]
    costs = evidence.costs[feasible if len(feasible) > 4 else rows, 0]
    costs = costs[np.isfinite(costs)]
    gap = np.median(abs(costs - best_cost)) if len(costs) else 0.0
    return float(np.clip(_NEARLY * abs(best_cost), _ANYWAY * gap, _NEARLY * gap))


def _along_the_front(evidence: Evidence) -> list[int]:
    """Return trials that are spread along the front of the trials, and differ clearly."""
    rows = np.flatnonzero(evidence.record.is_feasible)
    if len(rows):
        rows = rows[fronts.non_dominated(evidence.costs[rows])]
        rows = rows[fronts.thin(evidence.costs[rows], _MOST_ALTERNATIVES, haste=1)]
    return _different(evidence, rows)


def _different(evidence: Evidence, rows: Indices, last: Array | float = np.inf) -> list[int]:
    """Return the first few of these trials that differ clearly from a point and one another."""
    least, chosen = np.where(evidence.space.unordered, 1e-9, _CLEARLY), []
    for _ in range(_MOST_ALTERNATIVES):
        rows = rows[(abs(evidence.points[rows] - last) >= least).any(axis=1)]
        if len(rows):
            chosen.append(rows[0])
            last = evidence.points[rows[0]]
    return chosen


def _guessed_objectives(result: Result) -> dict[str, float]:
    """Return what the fields of an earlier release's result show of its objectives."""
    if isinstance(result, Front):
        return {f"f{index}": 1.0 for index in range(result.fun.shape[1])}
    values = result.history[np.isfinite(result.history[:, 1]), 1]
    return {"value": -1.0 if len(values) and values[-1] > values[0] else 1.0}


def _guessed_names(result: Result) -> list[str]:
    points = result.x[:1] if isinstance(result, Front) else [result.x]
    return [name for point in points if point is not None for name in named(point)]
