"""Scores: the finite numbers that methods see in place of objective values.

Lower is better, and three tiers never overlap:

=================  =====================================================
ordinary           the value itself; compressed beyond plus or minus 1e100
infeasible         1e200 times the violation, within 1e150 to 1e250
failed             1e300, for NaN and +inf
=================  =====================================================

A score never changes with time, so a method can compare it with one that it remembers.
"""

import math

import numpy as np

from gravitate._base.types import Array

LARGE = 1e100
INFEASIBLE = 1e150
FAILED = 1e300


def score_values(values: Array, sign: float) -> tuple[Array, int, int]:
    """Return the scores of `sign * values`, the index of the first best, and the count of NaN."""
    scores = values * sign
    if not len(scores):
        return scores, 0, 0
    best = int(scores.argmin())
    if scores.item(best) >= -LARGE and scores.item(scores.argmax()) <= LARGE:  # NaN fails both.
        return scores, best, 0
    for index in np.flatnonzero(abs(scores) > LARGE).tolist():
        squeezed = LARGE * (1 + min(math.log(abs(scores[index]) / LARGE), 500.0))
        scores[index] = (
            FAILED if scores[index] == math.inf else math.copysign(squeezed, scores[index])
        )
    has_failed = np.isnan(scores)
    scores[has_failed] = FAILED
    return scores, int(scores.argmin()), int(has_failed.sum())


def score_violations(violations: Array) -> Array:
    """Return scores that rank infeasible points below every feasible one that has a value."""
    return 1e200 * np.clip(violations, 1e-49, 1e50)
