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

from gravitate._base.jit import jit_when_hot
from gravitate._base.types import Array

LARGE = 1e100
INFEASIBLE = 1e150
FAILED = 1e300


def score_values(values: Array, sign: float) -> tuple[Array, int, int]:
    """Return the scores of `sign * values`, the index of the first best, and the count of NaN."""
    scores = np.empty(len(values))
    best, failures = _score(values, sign, scores)
    return scores, best, failures


@jit_when_hot
def _score(values: Array, sign: float, scores: Array) -> tuple[int, int]:
    best = failures = 0
    for i in range(len(values)):
        value = sign * values[i]
        if not value < math.inf:
            failures += value != value
            value = FAILED
        elif abs(value) > LARGE:
            value = math.copysign(LARGE * (1 + min(math.log(abs(value) / LARGE), 500.0)), value)
        scores[i] = value
        if value < scores[best]:
            best = i
    return best, failures


def score_violations(violations: Array) -> Array:
    """Return scores that rank infeasible points below every feasible one that has a value."""
    return 1e200 * np.clip(violations, 1e-49, 1e50)
