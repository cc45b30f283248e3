"""Tests of each method against the baseline: on each problem, and across them."""

import sys
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from gravitate._base.types import Array
from gravitate.study import _statistics as statistics
from gravitate.study._report.tables import SIGNS, Table
from gravitate.study._samples import Experiment, Row


class Duel(NamedTuple):
    """A method against the baseline on one problem."""

    p: float | None
    holm_p: float | None
    outcome: str
    t: tuple[float, float] | None
    effect_size: float | None


#: Each method's duels, by the index of the row.
Duels: TypeAlias = dict[str, dict[int, Duel]]


def duels(experiment: Experiment, baseline: str) -> Duels:
    found: Duels = {}
    for method in (each for each in experiment.methods if each != baseline):
        pairs = {
            index: (row.standings(method), row.standings(baseline))
            for index, row in enumerate(experiment.rows)
            if method in row.samples
        }
        ranked = {i: test for i, pair in pairs.items() if (test := statistics.rank_sum(*pair))}
        adjusted = dict(zip(ranked, statistics.holm([p for p, _ in ranked.values()]), strict=True))
        found[method] = {}
        for index, pair in pairs.items():
            p, result = None, "not tested"
            if index in ranked:
                p, result = ranked[index][0], outcome(adjusted[index], ranked[index][1])
            if result == "tie" and not statistics.can_differ(*pair, len(ranked)):
                result = "too few runs"
            t = statistics.t_test(*_measures(experiment.rows[index], method, baseline))
            effect = statistics.effect_size(*pair)
            found[method][index] = Duel(p, adjusted.get(index), result, t, effect)
    return found


def tests(experiment: Experiment, baseline: str, tested: Duels) -> tuple[Table, Table]:
    """Return each method's wins, ties and losses against the baseline, and their tests."""
    wins = Table(
        "wins",
        f"Against {baseline}",
        "Problems on which each method is significantly better, neither, or worse, at 5 %. A "
        "rank-sum test needs enough runs that it could survive the correction (5 for up to 6 "
        "problems, 7 for 80), and the t-test some spread.",
        ["Method", "Rank-sum with Holm: win/tie/loss", "t-test: win/tie/loss", "Too few runs"],
        keys=1,
    )
    header = ["Rank-sum p", "Holm p", "Outcome", "t", "t-test p", "Effect size"]
    details = Table(
        "tests",
        f"Tests against {baseline}",
        "Holm's correction runs over the problems, for each method. t has n - 1 degrees of "
        "freedom, as in Sun et al. (2016), and is negative where the method is the better. The "
        "effect size is Vargha and Delaney's A: the chance that a run of the method beats a run of "
        f"{baseline}. It is 0.5 for no effect, and large from 0.71." + order_note(experiment),
        ["Problem", "D", "Method", *header],
        folded=True,
        keys=3,
        decimals={"Effect size": 2},
    )
    for method, own in tested.items():
        for index, duel in own.items():
            row, t = experiment.rows[index], duel.t or (None, None)
            details.rows.append([row.problem, row.dim, method, *duel[:3], *t, duel.effect_size])
        by_rank = [duel.outcome for duel in own.values()]
        by_t = (outcome(duel.t[1], duel.t[0] < 0) for duel in own.values() if duel.t)
        undecided = sum(each not in SIGNS for each in by_rank)
        wins.rows.append([method, tally(by_rank), tally(by_t), undecided])
    return wins, details


def across_problems(experiment: Experiment, baseline: str) -> Table | None:
    """Return the signed-rank test of each method's median runs against the baseline's."""
    found = {}
    for method in (each for each in experiment.methods if each != baseline):
        rows = [row for row in experiment.rows if row.sample(method) and row.sample(baseline)]
        if len(rows) > 1:
            pairs = np.array([_median_runs(row, method, baseline) for row in rows])
            found[method] = len(rows), statistics.signed_rank(*pairs.T)
    table = Table(
        "signed-ranks",
        f"Against {baseline}, across the problems",
        "Wilcoxon's signed-rank test on the differences of the median errors. R+ sums the ranks of "
        "the problems on which the method is the better, and R- those of the others. Holm's "
        "correction runs over the methods. It takes at least 6 problems to reach 5 %."
        + order_note(experiment)
        + " Where only one of the two median runs succeeds in that, the difference is the largest."
        * bool(order_note(experiment)),
        ["Method", "Problems", "R+", "R-", "p", "Holm p", "Outcome"],
        keys=1,
        decimals={"R+": 1, "R-": 1},
    )
    adjusted = statistics.holm([test.p for _, test in found.values()])
    for (method, (count, test)), p in zip(found.items(), adjusted, strict=True):
        result = outcome(p, test.lower > test.higher)
        if result == "tie" and len(found) * 2.0 ** (1 - count) >= statistics.ALPHA:
            result = "too few problems"
        table.rows.append([method, count, *test, p, result])
    return table if found else None


def order_note(experiment: Experiment) -> str:
    """Return the sentences that say how runs are compared, if it is not by their errors alone."""
    return (
        " Where runs stopped at the target, they are compared by the evaluations that they needed "
        "instead. Those that missed it come last, by their errors."
    ) * any(row.goes_by_evaluations for row in experiment.rows) + (
        " Infeasible runs come after all others, by their violations."
    ) * any(row.has_infeasible_runs for row in experiment.rows)


def tally(outcomes: Iterable[str]) -> str:
    return "{win} / {tie} / {loss}".format_map(Counter(outcomes))


def outcome(p: float, lower: bool) -> str:
    return "tie" if p >= statistics.ALPHA else "win" if lower else "loss"


def _median_runs(row: Row, *methods: str) -> list[float | None]:
    """Return two methods' median runs as numbers whose difference no third method changes.

    They are counts of evaluations, or else errors, or else violations. A method that has a median
    of an earlier kind than the other leads by the most that can be.
    """
    samples = [row.samples[method] for method in methods]
    counts = [np.nan_to_num(each.columns["evals_to_target"], nan=np.inf) for each in samples]
    for runs in [counts] * row.stops_at_target + [[each.scores for each in samples]]:
        medians = [statistics.median(each) for each in runs]
        if None not in medians:
            return medians
        if any(median is not None for median in medians):
            return [sys.float_info.max * (median is None) for median in medians]
    return [float(np.median(each.columns["violation"].clip(max=1e300))) for each in samples]


def _measures(row: Row, *methods: str) -> list[Array]:
    """Return what a t-test compares: evaluations if any of these runs stopped, or else scores."""
    samples = [row.sample(method) for method in methods]
    if all(samples) and any(each and each.reached.any() for each in samples):
        return [*map(row.measures, methods)]
    return [*map(row.scores, methods)]
