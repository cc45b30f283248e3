"""All that is worked out from a result, for `explain` and for its page."""

from functools import cached_property
from typing import Any

import numpy as np

from gravitate._auto.models import tuning
from gravitate._base.types import Array, Indices
from gravitate._explain import alternatives
from gravitate._explain.evidence import Evidence
from gravitate._explain.importance import Importance, importance
from gravitate._explain.prices import prices
from gravitate._fit.result import Fit
from gravitate._run.results.result import Front, Result, Status, record_of

_NO_RECORD = "An earlier release made this result, and kept no trials. Explain its checkpoint."
_NO_TRIALS = 'The run kept no table of trials. Only method="auto" keeps one.'
_NO_ANSWER = "The run has found no feasible point."


class Findings:
    def __init__(self, result: Result) -> None:
        self.result, record = result, record_of(result)
        self.evidence = None if record is None else Evidence(record)
        self.is_front, self.is_fit = isinstance(result, Front), isinstance(result, Fit)
        #: The best value, which a front does not have.
        self.value = np.nan if self.is_front else float(result["cost" if self.is_fit else "fun"])
        has_point = len(result.x) > 0 if self.is_front else np.isfinite(self.value)
        self.has_answer = bool(has_point) and result.get("status") != Status.INFEASIBLE
        self.limits: dict[str, Any] = result.get("limits") or {}
        #: The name of each objective, and 1 if it is minimised or -1.
        self.objectives = _guessed_objectives(result) if record is None else record.objectives
        #: Why "importance", "prices" or "alternatives" is missing or uncertain.
        self.reasons: dict[str, str] = {}
        self.lack = _NO_RECORD if record is None else "" if len(record.rows) else _NO_TRIALS
        if self.lack == _NO_TRIALS and result.trials is not None:
            self.lack = "The run has no trials yet."
        #: One for each objective, or none.
        self.importances = self._importances()
        self.prices = self._prices()
        #: The alternatives, as indices of trials.
        self.alternatives = self._alternatives()

    @property
    def best_cost(self) -> float:
        return self.value * next(iter(self.objectives.values()))

    @cached_property
    def costs(self) -> Array:
        """Return each trial's cost. Under noise, it is the model's estimate."""
        assert self.evidence is not None
        evidence = self.evidence
        if evidence.record.noisy and evidence.models:
            return evidence.models[0].mean(evidence.points)
        return evidence.costs[:, 0]

    def _importances(self) -> list[Importance]:
        evidence = self.evidence
        if evidence is None or self.lack:
            self.reasons["importance"] = self.lack
        elif len(evidence.space.free) > tuning.MAX_DIM:
            self.reasons["importance"] = f"A model takes at most {tuning.MAX_DIM} variables."
        elif not evidence.models:
            self.reasons["importance"] = "Too few trials have different values to fit a model to."
        else:
            found = [importance(evidence, model) for model in evidence.models]
            if any(each.is_uncertain for each in found):
                self.reasons["importance"] = (
                    "The shares are uncertain, as the model is a poor guide to much of the ranges."
                )
            return found
        return []

    def _prices(self) -> dict[str, float]:
        evidence = self.evidence
        names = [*self.limits] or ([] if evidence is None else evidence.record.limits)
        found = dict.fromkeys(names, np.nan)
        if self.is_front or not self.has_answer:
            reason = _NO_ANSWER if not self.has_answer else "A front has no single best value."
        elif evidence is None or self.lack or not evidence.record.limits:
            reason = self.lack
            if not reason:
                found |= {n: 0.0 for n, each in self.limits.items() if each["state"] == "slack"}
        else:
            reports = [self.limits[name] for name in evidence.record.limits]
            at_best = np.array([each["value"] for each in reports])
            is_active = np.array([each["state"] != "slack" for each in reports])
            values, reason = prices(evidence, at_best, is_active, self._has_better_beyond)
            found = dict.fromkeys(names, 0.0) | dict(
                zip(evidence.record.limits, values.tolist(), strict=True)
            )
        if np.isnan([*found.values()]).any():
            self.reasons["prices"] = reason
        return found

    def _has_better_beyond(self, limit: int) -> bool:
        assert self.evidence is not None
        return alternatives.just_past(self.evidence, limit, self.costs, self.best_cost) is not None

    def _alternatives(self) -> Indices:
        evidence = self.evidence
        if evidence is None or self.lack or not self.has_answer:
            self.reasons["alternatives"] = self.lack or _NO_ANSWER
            return np.empty(0, np.intp)
        if self.is_front:
            return alternatives.along_the_front(evidence)
        best_cost = self.best_cost
        if evidence.record.noisy and evidence.models and evidence.best is not None:
            best_cost = float(evidence.models[0].mean(evidence.best[None])[0])
        found = alternatives.nearly_as_good(evidence, self.costs, best_cost)
        if not len(found):
            self.reasons["alternatives"] = "No trial that differs clearly is nearly as good."
        return found


def _guessed_objectives(result: Result) -> dict[str, float]:
    """Return what the fields of an earlier release's result show of its objectives."""
    if isinstance(result, Front):
        return {f"f{index}": 1.0 for index in range(result.fun.shape[1])}
    values = result.history[np.isfinite(result.history[:, 1]), 1]
    return {"value": -1.0 if len(values) and values[-1] > values[0] else 1.0}
