"""The tables of one experiment."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gravitate._base.types import Array
from gravitate.study import _statistics as statistics
from gravitate.study._samples import Experiment, Row
from gravitate.study._tables import SIGNS, Cell, Outcome, Table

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
    note = "The least in each row is bold." + _values_note(experiment) + _stop_note(experiment)
    table = Table("medians", "Median error", note, ["Problem", "D", *experiment.methods])
    for row in experiment.rows:
        found = [statistics.median(_scores(row, method)) for method in experiment.methods]
        _add_with_least_marked(table, row, found, _median_standings(row, experiment.methods))
    return table


def evaluations(experiment: Experiment) -> Table | None:
    """Return the median evaluations to the target, on the problems where runs stopped at it."""
    note = (
        "The least in each row is bold. A dash means that half or more of the runs missed the "
        "target, and such methods come last, by their errors."
    )
    header, decimals = ["Problem", "D", *experiment.methods], dict.fromkeys(experiment.methods, 0)
    table = Table("evaluations", "Median evaluations to target", note, header, decimals=decimals)
    for row in (each for each in experiment.rows if each.goes_by_evaluations):
        found = _median_standings(row, experiment.methods)
        cells = [
            median if (sample := row.sample(method)) and sample.reached.mean() > 0.5 else None
            for method, median in zip(experiment.methods, found, strict=True)
        ]
        _add_with_least_marked(table, row, cells, found)
    return table if table.rows else None


def summary(experiment: Experiment) -> Table:
    table = Table(
        "summary",
        "Errors, success and cost",
        "Success is an error within the target, and evaluations to target are the mean of the runs "
        "that succeed. A run has converged within 2 % of its own final value. Failed runs "
        "are left out.",
        ["Problem", "D", "Method", "Runs", "Failed", "Missing", "Target", *_SUMMARY.values()],
        folded=True,
        keys=3,
        decimals=dict(zip([*_SUMMARY.values()][4:], (0, 0, 0, 0, 2), strict=True)),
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


class Duel(NamedTuple):
    """A method against the baseline on one problem."""

    p: float | None
    holm_p: float | None
    outcome: str
    t: tuple[float, float] | None


def duels(experiment: Experiment, baseline: str) -> dict[str, dict[int, Duel]]:
    """Return the tests of each other method, by the index of the row."""
    found: dict[str, dict[int, Duel]] = {}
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
            p, outcome = None, "not tested"
            if index in ranked:
                p, outcome = ranked[index][0], _outcome(adjusted[index], ranked[index][1])
            if outcome == "tie" and not statistics.can_differ(*pair, len(ranked)):
                outcome = "too few runs"
            t = statistics.t_test(*_measures(experiment.rows[index], method, baseline))
            found[method][index] = Duel(p, adjusted.get(index), outcome, t)
    return found


def results(experiment: Experiment, baseline: str, tested: dict[str, dict[int, Duel]]) -> Table:
    """The table that the papers print."""
    note = "The least mean in each row is bold." + _values_note(experiment)
    if tested:
        note += (
            f" A method is significantly better than {baseline} (+), neither (=) or worse "
            f"({SIGNS['loss']}), by a rank-sum test at 5 % with Holm's correction. There is no "
            "sign where the runs are too few."
        )
    note += _stop_note(experiment)
    table = Table(
        "results", "Mean error and deviation", note, ["Problem", "D", *experiment.methods]
    )
    for index, row in enumerate(experiment.rows):
        cells: list[Outcome | None] = []
        for method in experiment.methods:
            scores, duel = _scores(row, method), tested.get(method, {}).get(index)
            test, mean = duel.outcome if duel else "", statistics.mean(scores)
            cells.append(
                None if mean is None else Outcome(mean, statistics.deviation(scores), test)
            )
        values = [cell and cell.mean for cell in cells]
        if row.goes_by_evaluations:
            values = _median_standings(row, experiment.methods)
        _add_with_least_marked(table, row, cells, values)
    if tested:
        tallies = {name: _tally(d.outcome for d in own.values()) for name, own in tested.items()}
        table.footer.append(["Win / tie / loss", "", *map(tallies.get, experiment.methods)])
    return table


def tests(
    experiment: Experiment, baseline: str, tested: dict[str, dict[int, Duel]]
) -> tuple[Table, Table]:
    """Return each method's wins, ties and losses against the baseline, and their tests."""
    tally = Table(
        "wins",
        f"Against {baseline}",
        "Problems on which each method is significantly better, neither, or worse, at 5 %. A "
        "rank-sum test needs enough runs that it could survive the correction (5 for up to 6 "
        "problems, 7 for 80), and the t-test some spread.",
        ["Method", "Rank-sum with Holm: win/tie/loss", "t-test: win/tie/loss", "Too few runs"],
        keys=1,
    )
    details = Table(
        "tests",
        f"Tests against {baseline}",
        "Holm's correction runs over the problems, for each method. t has n - 1 degrees of "
        "freedom, as in Sun et al. (2016), and is negative where the method is the better."
        + _stop_note(experiment),
        ["Problem", "D", "Method", "Rank-sum p", "Holm p", "Outcome", "t", "t-test p"],
        folded=True,
        keys=3,
    )
    for method, own in tested.items():
        for index, duel in own.items():
            row = experiment.rows[index]
            details.rows.append(
                [row.problem, row.dim, method, *duel[:3], *(duel.t or (None, None))]
            )
        by_rank = [duel.outcome for duel in own.values()]
        by_t = (_outcome(duel.t[1], duel.t[0] < 0) for duel in own.values() if duel.t)
        undecided = sum(outcome not in SIGNS for outcome in by_rank)
        tally.rows.append([method, _tally(by_rank), _tally(by_t), undecided])
    return tally, details


def ranking(experiment: Experiment) -> tuple[Table, statistics.Ranking] | None:
    """Rank the methods by their median runs, on the problems that all of them have runs of."""
    found = [_median_standings(row, experiment.methods) for row in experiment.rows]
    complete = [row for row in found if None not in row]
    if not complete or len(experiment.methods) < 2:
        return None
    result = statistics.friedman(np.array(complete))
    p = "Friedman's test needs three methods, two problems and some difference."
    note = (
        f"By median error, on the {len(complete)} of {len(found)} problems that every method "
        f"has runs of. {p if result.p is None else f'Friedman p = {result.p:.2E}.'} "
        f"The critical difference (Nemenyi, 5 %) is {result.critical_difference:.2f}."
    ) + _stop_note(experiment)
    order = result.mean_ranks.argsort(kind="stable")
    rows: list[list[Cell]] = [[experiment.methods[k], float(result.mean_ranks[k])] for k in order]
    return Table(
        "ranks", "Mean rank", note, ["Method", "Mean rank"], rows, keys=1, decimals={"Mean rank": 2}
    ), result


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
            moved, plain = (statistics.median(_scores(each, method)) for each in (row, centred))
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


def _values_note(experiment: Experiment) -> str:
    is_known = all(row.has_optimum for row in experiment.rows)
    return " Where a problem's optimum is unknown, these are values, not errors." * (not is_known)


def _stop_note(experiment: Experiment) -> str:
    return (
        " Where runs stopped at the target, they are compared by the evaluations that they needed "
        "instead. Those that missed it come last, by their errors."
    ) * any(row.goes_by_evaluations for row in experiment.rows)


def _add_with_least_marked(
    table: Table, row: Row, cells: Sequence[Cell], values: Sequence[float | None]
) -> None:
    least = min((value for value in values if value is not None), default=np.nan)
    table.marked |= {(len(table.rows), 2 + k) for k, value in enumerate(values) if value == least}
    table.rows.append([row.problem, row.dim, *cells])


def _tally(outcomes: Iterable[str]) -> str:
    return "{win} / {tie} / {loss}".format_map(Counter(outcomes))


def _scores(row: Row, method: str) -> Array:
    return row.samples[method].scores if method in row.samples else np.empty(0)


def _measures(row: Row, *methods: str) -> list[Array]:
    """Return what a t-test compares: evaluations if any of these runs stopped, or else scores."""
    samples = [row.sample(method) for method in methods]
    if row.goes_by_evaluations and all(samples) and any(s and s.reached.any() for s in samples):
        return [row.evaluations_needed(method) for method in methods]
    return [_scores(row, method) for method in methods]


def _median_standings(row: Row, methods: list[str]) -> list[float | None]:
    return [statistics.median(row.standings(method)) for method in methods]


def _outcome(p: float, lower: bool) -> str:
    return "tie" if p >= statistics.ALPHA else "win" if lower else "loss"
