"""Summaries and tests of samples. Where one is undefined, the answer is None."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from gravitate._base.types import Array
from gravitate.study._samples import Sample

ALPHA = 0.05


def scaled(statistic: Callable[[Array], float], values: Array) -> float:
    """Apply a statistic in units of the largest value, so that squares and sums stay in range."""
    unit = 2.0 ** np.clip(np.frexp(np.abs(values).max())[1], -1000, 1000)
    return float(statistic(values / unit)) * float(unit)


def mean(values: Array) -> float | None:
    return scaled(np.mean, values) if len(values) else None


def median(values: Array) -> float | None:
    """It is undefined if half of the values are infinite, as those of infeasible runs are."""
    middle = np.sort(values)[(len(values) - 1) // 2 : len(values) // 2 + 1]
    return mean(middle) if np.isfinite(middle).all() else None


def deviation(values: Array) -> float | None:
    if len(values) < 2:
        return None
    return scaled(lambda v: (v - v[0]).std(ddof=1), values)  # Equal values give exactly 0.


def summarise(sample: Sample, has_optimum: bool) -> dict[str, float | None]:
    scores, columns = sample.feasible_scores, sample.columns
    reached = columns["evals_to_target"][sample.reached]
    return {
        "mean": mean(scores),
        "median": median(sample.scores),
        "best": min(scores.tolist(), default=None),
        "std": deviation(scores),
        "success_percent": 100 * len(reached) / len(sample) if sample and has_optimum else None,
        "evals_to_target": mean(reached),
        "iterations_to_converge": mean(columns["iterations_to_converge"]),
        "evaluations": mean(columns["nfev"]),
        "cpu_seconds": mean(columns["cpu_seconds"]),
    }


def rank_sum(first: Array, second: Array) -> tuple[float, bool] | None:
    """Return the two-sided p, and whether `first` tends to be the lower."""
    if min(len(first), len(second)) < 2:
        return None
    if np.all(np.concatenate([first, second]) == first[0]):
        return 1.0, False
    test = stats.mannwhitneyu(first, second)
    return float(test.pvalue), bool(test.statistic < len(first) * len(second) / 2)


def effect_size(first: Array, second: Array) -> float | None:
    """Return the chance that a draw of `first` is below one of `second`, with a tie as a half.

    This is the A of Vargha and Delaney (2000).
    """
    if not (len(first) and len(second)):
        return None
    return float(
        stats.mannwhitneyu(second, first, method="asymptotic").statistic / len(first) / len(second)
    )


class SignedRanks(NamedTuple):
    #: The sums of the ranks of the pairs in which the first is lower, and higher.
    lower: float
    higher: float
    p: float


def signed_rank(first: Array, second: Array) -> SignedRanks:
    """Return Wilcoxon's two-sided test of paired values. Equal pairs are left out."""
    differences = first / 2 - second / 2  # So that none overflows.
    if not len(differences := differences[differences != 0]):
        return SignedRanks(0.0, 0.0, 1.0)
    ranks = stats.rankdata(abs(differences))
    p = float(stats.wilcoxon(np.sign(differences) * ranks).pvalue)
    return SignedRanks(float(ranks[differences < 0].sum()), float(ranks[differences > 0].sum()), p)


def expected_running_time(evals_to_target: Array, nfev: Array) -> float | None:
    """Return the evaluations that all the runs spent until the target, for each that reached it.

    A run that missed has NaN in `evals_to_target`, and spent its `nfev` (Hansen et al. 2016).
    """
    successes = np.count_nonzero(~np.isnan(evals_to_target))
    return float(np.fmin(evals_to_target, nfev).sum() / successes) if successes else None


def can_differ(first: Array, second: Array, family: int) -> bool:
    """Whether samples of these sizes, wholly apart, would be significant among `family` tests."""
    test = stats.mannwhitneyu(range(-len(first), 0), range(len(second)))
    return bool(family * test.pvalue < ALPHA)


def holm(p_values: list[float]) -> list[float]:
    """Adjust for testing a whole family (Holm 1979). SciPy has only false-discovery control."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return list(adjusted.clip(max=1).tolist())


def t_test(first: Array, second: Array) -> tuple[float, float] | None:
    """Return t and p as Sun et al. (2016) do, with n - 1 degrees of freedom."""
    if min(len(first), len(second)) < 2:
        return None
    unit = max(np.abs(first).max(), np.abs(second).max())
    if unit == np.inf or not (deviation(first) or deviation(second)):
        return None
    with warnings.catch_warnings(action="ignore"):  # Of nearly equal values.
        t = float(stats.ttest_ind(first / unit, second / unit, equal_var=False).statistic)
    if not np.isfinite(t):
        return None
    return t, float(2 * stats.t.sf(abs(t), min(len(first), len(second)) - 1))


class Ranking(NamedTuple):
    mean_ranks: Array
    #: Friedman's p, and Nemenyi's critical difference between mean ranks.
    p: float | None
    critical_difference: float


def friedman(medians: Array) -> Ranking:
    """Rank the columns, two or more methods, over the rows, one or more problems."""
    problems, count = medians.shape
    ranks = stats.rankdata(medians, axis=1)
    p = None
    if count > 2 and problems > 1 and np.ptp(ranks, axis=1).any():
        p = float(stats.friedmanchisquare(*ranks.T).pvalue)
    q = stats.studentized_range.ppf(1 - ALPHA, count, np.inf) / np.sqrt(2)
    return Ranking(ranks.mean(axis=0), p, float(q * np.sqrt(count * (count + 1) / (6 * problems))))
