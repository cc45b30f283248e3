"""Rank evaluated points by their values and limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.ranges import UNDEFINED
from gravitate._base.scores import FAILED, INFEASIBLE, score_values, score_violations
from gravitate._base.types import Array, Indices
from gravitate._run.ledger import Batch, Best, Ledger
from gravitate._run.limits import Gauge, LimitReport, Limits
from gravitate._run.remeasure import mean, mean_and_error, mean_outputs


@dataclass(frozen=True)
class Judge:
    limits: Limits
    sign: float
    target: float | None

    def enter(
        self,
        ledger: Ledger,
        batch: Batch,
        places: Indices,
        values: Array,
        outputs: Sequence[Outputs | None],
    ) -> None:
        """Take in points one by one, so that those before a faulty one are kept."""
        if batch.outputs is None:
            batch.outputs = [None] * len(batch.rows)
        for place, value, named in zip(places, values, outputs, strict=True):
            if named is not None and self.limits.ends:
                ledger.gauge = ledger.gauge or self.limits.lay_out(named)
                if ledger.gauge is not None:
                    if batch.limited is None:
                        width = len(ledger.gauge.ranges.low)
                        batch.limited = np.full((len(batch.rows), width), np.nan)
                    batch.limited[place] = self.limits.measure(named, ledger.gauge)
            batch.values[place], batch.known[place], batch.outputs[place] = value, True, named
        ranks_are_final = not self.limits.ends or (ledger.gauge and len(ledger.gauge.scale))
        if ranks_are_final and len(places) and not (batch.known.all() or batch.keeps_outputs):
            # Outputs can be large.
            leader = self._leader(ledger, batch)[0]
            batch.outputs = [o if i == leader else None for i, o in enumerate(batch.outputs)]

    def score(
        self, gauge: Gauge | None, values: Array, limited: Array | None
    ) -> tuple[Array, Array, int, int]:
        """Return the scores, those without regard to limits, the best's index and the failures."""
        plain, index, failures = score_values(values, self.sign)
        if not self.limits.ends or not len(plain):
            return plain, plain, index, failures
        total, measured = np.full(len(plain), UNDEFINED), np.zeros(len(plain), bool)
        if gauge is not None and limited is not None:
            total = gauge.violations(limited)
            measured[:] = ~np.isnan(limited).any(axis=1)
        # A violation still shows the way where the objective has no value.
        infeasible = (total > 0) & (measured | (plain < FAILED))
        scores = np.where(infeasible, score_violations(total), plain)
        return scores, plain, int(scores.argmin()), failures

    def average(self, ledger: Ledger, batch: Batch) -> Best:
        """Return the point of the final repeats, judged on their means."""
        value, stderr = mean_and_error(batch.values)
        means = replace(batch, values=np.array([value]), outputs=None, limited=None)
        if repeats := [each for each in batch.outputs or () if each is not None]:
            means.outputs = [mean_outputs(repeats)]
        if batch.limited is not None and (whole := ~np.isnan(batch.limited).any(axis=1)).any():
            means.limited = mean(batch.limited[whole])[None]
        score = self.score(ledger.gauge, means.values, means.limited)[0][0]
        return replace(self.candidate(ledger, means, 0, score), stderr=stderr)

    def candidate(self, ledger: Ledger, batch: Batch, index: int, score: float) -> Best:
        best = Best(batch.rows[index], score := float(score), batch.values.item(index))
        if batch.violations is not None:
            best.violation = batch.violations.item(index)
        if batch.outputs is not None:
            best.outputs = batch.outputs[index]
        if ledger.gauge and batch.limited is not None and best.outputs is not None:
            best.limited = batch.limited[index].copy()
            best.violation = max(best.violation, ledger.gauge.peak(best.limited))
        if INFEASIBLE <= score < FAILED:
            best.value, best.violation = self.sign * math.inf, best.violation or UNDEFINED
        return best

    def best(self, ledger: Ledger) -> Best:
        if (batch := ledger.batch) is not None and batch.known.any():
            index, score = self._leader(ledger, batch)
            if ledger.best.is_beaten_by(score):
                return self.candidate(ledger, batch, index, score)
        return ledger.best

    def score_best_again(self, ledger: Ledger) -> None:
        """The gauge has changed, and with it what breaks a limit and by how much."""
        best = ledger.best
        if best.row is None or best.limited is None:
            return
        alone = Batch.of(best.row[None])
        alone.values[0] = self.value_of(best)
        alone.outputs, alone.limited = [best.outputs], best.limited[None]
        score = self.score(ledger.gauge, alone.values, alone.limited)[0][0]
        ledger.best = self.candidate(ledger, alone, 0, score)
        ledger.best.violation = max(ledger.best.violation, best.violation)
        if score >= INFEASIBLE:
            ledger.history.count, ledger.gained_to = 0, float(score)

    def value_of(self, best: Best) -> float:
        """Return the objective's own value, which `best.value` is not if a limit is broken."""
        if best.outputs is None or self.limits.objective is None:
            return best.value
        return float(np.array(best.outputs[self.limits.objective], float).item())

    def meets_target(self, best: Best) -> bool:
        return self.target is None or self.sign * best.value <= self.sign * self.target

    def report(self, ledger: Ledger, best: Best) -> dict[str, LimitReport] | None:
        if best.limited is None or (gauge := _gauge(ledger, ledger.batch)) is None:
            return None
        return self.limits.report(best.limited, gauge)

    def note_infeasible(self, ledger: Ledger, rows: Array, total: Array, peak: Array) -> None:
        """Until a point has been evaluated, the one that least breaks `constraints` is the best."""
        least, best = total.argmin(), ledger.best
        score = float(score_violations(total)[least])
        if total[least] and (best.row is None or (not best.feasible and score < best.score)):
            ledger.best = Best(rows[least], score, self.sign * math.inf, float(peak[least]), False)

    def _leader(self, ledger: Ledger, batch: Batch) -> tuple[int, float]:
        """Return the index and score of the best row that has a value."""
        scores = self.score(_gauge(ledger, batch), batch.values, batch.limited)[0]
        scores = np.where(batch.known, scores, np.inf)
        return int(scores.argmin()), float(scores.min())


def _gauge(ledger: Ledger, batch: Batch | None) -> Gauge | None:
    """Until the first batch is whole, the part of it that is in sets the scales."""
    if ledger.gauge is None or batch is None or batch.limited is None:
        return ledger.gauge
    return ledger.gauge.calibrated(batch.limited)
