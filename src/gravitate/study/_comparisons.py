"""The tables of one experiment."""

import re
from collections import Counter

import numpy as np

from gravitate.study import _statistics as statistics
from gravitate.study._samples import Experiment, Sample
from gravitate.study._tables import Cell, Table

_SUMMARY = {
    "mean": "Mean",
    "median": "Median",
    "best": "Best",
    "std": "Deviation",
    "success_percent": "Success %",
    "evals_to_target": "Evaluations to target",
    "iterations_to_converge": "Iterations to convergence",
    "evaluations": "Evaluations",
    "cpu_seconds": "CPU seconds",
}
#: In the bias audit, smaller errors count as this.
BIAS_FLOOR = 1e-8
_TWIN = re.compile(r"(.+?) (shift|scale)=\S+")


def medians(experiment: Experiment) -> Table:
    note = "The least in each row is bold."
    if not all(row.has_optimum for row in experiment.rows):
        note += " Where a problem's optimum is unknown, these are values, not errors."
    table = Table("medians", "Median error", note, ["Problem", "D", *experiment.methods])
    for index, row in enumerate(experiment.rows):
        found = [_median(row.sample(method)) for method in experiment.methods]
        least = min((each for each in found if each is not None), default=None)
        table.rows.append([row.problem, row.dim, *found])
        table.marked |= {
            (index, 2 + k) for k, each in enumerate(found) if each is not None and each == least
        }
    return table


def summary(experiment: Experiment) -> Table:
    table = Table(
        "summary",
        "Errors, success and cost",
        "Success is an error within the target, and evaluations to target are the mean of the runs "
        "that succeed. A run has converged within 2 % of its own final value. Failed runs "
        "are left out.",
        ["Problem", "D", "Method", "Runs", "Failed", "Missing", "Target", *_SUMMARY.values()],
        folded=True,
    )
    for row in experiment.rows:
        for method, sample in row.samples.items():
            found = statistics.summarise(sample, row.has_optimum)
            counts = len(sample), sample.failed, sample.planned - len(sample) - sample.failed
            target = row.target_error if row.has_optimum else None
            table.rows.append(
                [row.problem, row.dim, method, *counts, target, *map(found.get, _SUMMARY)]
            )
    return table


def tests(experiment: Experiment, baseline: str) -> tuple[Table, Table]:
    """Return each method's wins, ties and losses against the baseline, and their tests."""
    tally = Table(
        "wins",
        f"Against {baseline}",
        "Problems on which each method is significantly better, neither, or worse, at 5 %. A "
        "rank-sum test needs enough runs that it could survive the correction (5 for up to 6 "
        "problems, 7 for 80), and the t-test some spread.",
        ["Method", "Rank-sum with Holm: win/tie/loss", "t-test: win/tie/loss", "Too few runs"],
    )
    details = Table(
        "tests",
        f"Tests against {baseline}",
        "Holm's correction runs over the problems, for each method. t has n - 1 degrees of "
        "freedom, as in Sun et al. (2016), and is negative where the method is the better.",
        ["Problem", "D", "Method", "Rank-sum p", "Holm p", "Outcome", "t", "t-test p"],
        folded=True,
    )
    for method in (each for each in experiment.methods if each != baseline):
        rows = [row for row in experiment.rows if method in row.samples]
        pairs = [
            [np.empty(0) if (s := row.sample(m)) is None else s.scores for m in (method, baseline)]
            for row in rows
        ]
        ranked = [statistics.rank_sum(*pair) for pair in pairs]
        adjusted = iter(statistics.holm([test[0] for test in ranked if test]))
        by_rank, by_t = Counter[str](), Counter[str]()
        for row, pair, test in zip(rows, pairs, ranked, strict=True):
            p = next(adjusted) if test else None
            outcome = "not tested" if test is None or p is None else _outcome(p, test[1])
            if outcome == "tie" and not statistics.can_differ(
                pair[0], pair[1], sum(map(bool, ranked))
            ):
                outcome = "too few runs"
            t = statistics.t_test(*pair)
            by_rank[outcome] += 1
            by_t[_outcome(t[1], t[0] < 0) if t else "not tested"] += 1
            ranks = [test[0] if test else None, p, outcome]
            details.rows.append([row.problem, row.dim, method, *ranks, *(t or (None, None))])
        counts = ["{win} / {tie} / {loss}".format_map(counter) for counter in (by_rank, by_t)]
        tally.rows.append([method, *counts, by_rank["not tested"] + by_rank["too few runs"]])
    return tally, details


def ranking(experiment: Experiment) -> tuple[Table, statistics.Ranking] | None:
    """Rank the methods by median error, on the problems that all of them have runs of."""
    found = [
        [_median(row.sample(method)) for method in experiment.methods] for row in experiment.rows
    ]
    complete = [row for row in found if None not in row]
    if not complete or len(experiment.methods) < 2:
        return None
    result = statistics.friedman(np.array(complete))
    p = "Friedman's test needs three methods, two problems and some difference."
    note = (
        f"By median error, on the {len(complete)} of {len(found)} problems that every method "
        f"has runs of. {p if result.p is None else f'Friedman p = {result.p:.2g}.'} "
        f"The critical difference (Nemenyi, 5 %) is {result.critical_difference:.2f}."
    )
    order = result.mean_ranks.argsort(kind="stable")
    rows: list[list[Cell]] = [[experiment.methods[k], float(result.mean_ranks[k])] for k in order]
    return Table("ranks", "Mean rank", note, ["Method", "Mean rank"], rows), result


def bias(experiment: Experiment) -> Table | None:
    """Compare each problem with its shifted and rescaled twins, where it has any."""
    table = Table(
        "bias",
        "Bias audit",
        "The median error on a shifted or rescaled function, divided by that on the centred one. "
        f"Errors below {BIAS_FLOOR:g} count as that. A method that is free of bias stays near 1; "
        "ratios beyond a factor of 10 are bold.",
        ["Problem", "D", *experiment.methods],
    )
    rows = {(row.problem, row.dim): row for row in experiment.rows}
    for row in experiment.rows:
        twin = _TWIN.fullmatch(row.problem)
        if twin is None or (centred := rows.get((twin[1], row.dim))) is None:
            continue
        ratios: list[Cell] = []
        for method in experiment.methods:
            moved, plain = (_median(each.sample(method)) for each in (row, centred))
            ratio = (
                None
                if moved is None or plain is None
                else max(moved, BIAS_FLOOR) / max(plain, BIAS_FLOOR)
            )
            if ratio is not None and not 0.1 <= ratio <= 10:
                table.marked.add((len(table.rows), 2 + len(ratios)))
            ratios.append(ratio)
        table.rows.append([row.problem, row.dim, *ratios])
    return table if table.rows else None


def _median(sample: Sample | None) -> float | None:
    return None if sample is None else statistics.scaled(np.median, sample.scores)


def _outcome(p: float, lower: bool) -> str:
    return "tie" if p >= statistics.ALPHA else "win" if lower else "loss"
