"""The tables of an experiment's errors, evaluations and ranks."""

import re
from collections.abc import Sequence

import numpy as np

from gravitate.study import _statistics as statistics
from gravitate.study._report.significance import Duels, order_note, tally
from gravitate.study._report.tables import SIGNS, Cell, Outcome, Table
from gravitate.study._samples import Experiment, Row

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
_TWIN = re.compile(r"(.+?) (shift|rotate|scale)=\S+")


def medians(experiment: Experiment) -> Table:
    note = "The least in each row is bold." + _values_note(experiment) + order_note(experiment)
    table = Table("medians", "Median error", note, ["Problem", "D", *experiment.methods])
    for row in experiment.rows:
        found = [statistics.median(row.scores(method)) for method in experiment.methods]
        add_with_least_marked(table, row, found, _median_standings(row, experiment.methods))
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
        add_with_least_marked(table, row, cells, found)
    return table if table.rows else None


def summary(experiment: Experiment) -> Table:
    table = Table(
        "summary",
        "Errors, success and cost",
        "Success is an error within the target, and evaluations to target are the mean of the runs "
        "that succeed. A run has converged within 2 % of its own final value. Failed runs "
        "are left out. Infeasible ones are left out of the mean, the best and the deviation.",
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


def results(experiment: Experiment, baseline: str, tested: Duels) -> Table:
    """The table that the papers print."""
    note = "The least mean in each row is bold." + _values_note(experiment)
    if tested:
        note += (
            f" A method is significantly better than {baseline} (+), neither (=) or worse "
            f"({SIGNS['loss']}), by a rank-sum test at 5 % with Holm's correction. There is no "
            "sign where the runs are too few."
        )
    if any(row.has_infeasible_runs for row in experiment.rows):
        note += " The means and deviations are those of the feasible runs."
    if order := order_note(experiment):
        note += f"{order} On such a problem the best median run is bold, not the least mean."
    table = Table(
        "results", "Mean error and deviation", note, ["Problem", "D", *experiment.methods]
    )
    for index, row in enumerate(experiment.rows):
        cells: list[Outcome | None] = []
        for method in experiment.methods:
            scores, duel = row.scores(method), tested.get(method, {}).get(index)
            scores = scores[scores < np.inf]
            test, mean = duel.outcome if duel else "", statistics.mean(scores)
            has_runs = row.sample(method) is not None
            cells.append(Outcome(mean, statistics.deviation(scores), test) if has_runs else None)
        values = [cell and cell.mean for cell in cells]
        if row.goes_by_evaluations or row.has_infeasible_runs:
            values = _median_standings(row, experiment.methods)
        add_with_least_marked(table, row, cells, values)
    if tested:
        tallies = {name: tally(d.outcome for d in own.values()) for name, own in tested.items()}
        table.footer.append(["Win / tie / loss", "", *map(tallies.get, experiment.methods)])
    return table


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
    ) + order_note(experiment)
    order = result.mean_ranks.argsort(kind="stable")
    rows: list[list[Cell]] = [[experiment.methods[k], float(result.mean_ranks[k])] for k in order]
    return Table(
        "ranks", "Mean rank", note, ["Method", "Mean rank"], rows, keys=1, decimals={"Mean rank": 2}
    ), result


def bias(experiment: Experiment) -> Table | None:
    """Compare each problem with its shifted, rotated and rescaled twins, where it has any."""
    table = Table(
        "bias",
        "Bias audit",
        "The median error on a shifted, rotated or rescaled function, divided by that on the plain "
        f"one. Errors below {BIAS_FLOOR:g} count as that. A method that is free of bias stays "
        "near 1; ratios beyond a factor of 10 are bold.",
        ["Problem", "D", *experiment.methods],
    )
    rows = {(row.problem, row.dim): row for row in experiment.rows}
    for row in experiment.rows:
        twin = _TWIN.fullmatch(row.problem)
        if twin is None or (centred := rows.get((twin[1], row.dim))) is None:
            continue
        ratios: list[Cell] = []
        for method in experiment.methods:
            moved, plain = (statistics.median(each.scores(method)) for each in (row, centred))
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


def add_with_least_marked(
    table: Table, row: Row, cells: Sequence[Cell], values: Sequence[float | None]
) -> None:
    least = min((value for value in values if value is not None), default=np.nan)
    table.marked |= {(len(table.rows), 2 + k) for k, value in enumerate(values) if value == least}
    table.rows.append([row.problem, row.dim, *cells])


def _median_standings(row: Row, methods: list[str]) -> list[float | None]:
    return [statistics.median(row.standings(method)) for method in methods]
