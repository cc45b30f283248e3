"""The figures that the papers print, beside the same statistics of our runs, with verdicts."""

from collections import Counter, defaultdict
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import stats

from gravitate import problems
from gravitate._base.types import Array
from gravitate.study import _statistics as statistics
from gravitate.study._papers.evidence import (
    Evidence,
    ResultsTable,
    function_of,
    published_rows,
    tally,
)
from gravitate.study._report.tables import Cell, Table
from gravitate.study._samples import Row, Sample

RULE = (
    "A measured figure agrees if it is within one unit of the last printed decimal, or if the two "
    "errors or deviations are within a factor of 2, counts of evaluations within 25 %, or success "
    "rates within 20 points. Otherwise it is both solved if both are errors below 1e-8, and within "
    "noise if it is a mean that Welch's test cannot tell from the published one at 1 %, and either "
    "the published mean lies among our runs or ours within a published deviation of it. Otherwise "
    "it is lower or higher. Times come from other machines and get no verdict."
)
VERDICTS = ("agrees", "both solved", "within noise", "lower", "higher")
#: The runs behind each published figure.
_PUBLISHED_RUNS = 30
_FULL_MARKS = {"success_percent": 100, "successes_of_30": 30}
#: The tests of the paper's own method against another. Their published values are not kept here.
_TESTS = {"t", "rank-sum p", "signed-rank p"}
_NAMES = {
    "mean_error": "mean",
    "std": "deviation",
    "mean_evals": "mean evaluations",
    "min_evals": "least evaluations",
    "success_percent": "success %",
    "successes_of_30": "successes of 30",
    "min_time_s": "least seconds",
    "time_s": "seconds",
}


def measure(statistic: str, sample: Sample, table: ResultsTable) -> float | None:
    """Compute a statistic as the table's paper defines it."""
    columns, solved = sample.columns, sample.reached
    results = columns["value"] if table.of_values else sample.scores
    if statistic in _FULL_MARKS:
        return float(solved.mean()) * _FULL_MARKS[statistic]
    if statistic == "std":
        return statistics.deviation(results)
    if statistic == "median":
        return statistics.median(results)
    if statistic == "iterations to converge":
        results = columns["iterations_to_converge"]
    elif "evals" in statistic:
        results = columns["nfev"] if table.counts_misses else columns["evals_to_target"][solved]
    elif "time" in statistic:
        results = (columns["cpu_seconds"] * columns["evals_to_target"] / columns["nfev"])[solved]
    if statistic.startswith(("best", "min_")):
        return min(results.tolist(), default=None)
    return statistics.mean(results)


def side_by_side(evidence: Evidence, number: str, source: ResultsTable) -> Table:
    """Return a paper's table, with a line of measured figures under each published one."""
    paper, experiment = evidence.paper, evidence.joined(*source.experiments)
    printed, algorithms = {}, {}
    for table_number, function, dim, algorithm, statistic, value in published_rows(paper.name):
        if table_number == number:
            printed[function.lower(), int(dim), algorithm, statistic] = float(value)
        # The algorithms are those of the whole paper, as some of a table's cells are illegible.
        for label in paper.labels_of(algorithm):
            if label in experiment.methods:
                algorithms[label] = algorithm
            elif table_number == number:
                algorithms[algorithm] = algorithm
    note = f"The results are {'values' if source.of_values else 'errors'}."
    if _TESTS.intersection(source.more):
        note += f" Each test is of {paper.subject} against that method."
    header = ["Function", "D", "Statistic", "Source", *algorithms]
    table = Table("", "", note, header, folded=True, digits=4, keys=4)
    wanted = {f"f{k}" for k in source.functions} or {key[0] for key in printed}
    rows = [row for row in experiment.rows if row.finished and function_of(row) in wanted]
    shown = dict.fromkeys([*(key[3] for key in printed), *source.more])
    for row in rows:
        name = function = function_of(row)
        if "unofficial" in row.problem:
            name += " (unofficial)"
        for statistic in shown:
            lines: dict[str, list[Cell]] = {
                "published": [
                    printed.get((function, row.dim, each, statistic))
                    for each in algorithms.values()
                ],
                "measured": [
                    _measured(row, paper.subject, label, statistic, source) for label in algorithms
                ],
            }
            for side, cells in lines.items():
                if any(cell is not None for cell in cells):
                    table.rows.append(
                        [name, row.dim, _NAMES.get(statistic, statistic), side, *cells]
                    )
    if "rank-sum p" in source.more:
        counts = [tally(rows, paper.subject, label) for label in algorithms]
        table.footer.append(["All", "", "better / same / worse", "measured", *counts])
    return table


def _measured(row: Row, subject: str, label: str, statistic: str, table: ResultsTable) -> Cell:
    ours, other = row.sample(subject), row.sample(label)
    if statistic not in _TESTS:
        return measure(statistic, other, table) if other else None
    if not ours or not other or ours is other:
        return None
    if statistic == "signed-rank p":  # Runs of the same number have the same seed, and make a pair.
        _, own, theirs = np.intersect1d(
            ours.columns["run"], other.columns["run"], return_indices=True
        )
        return statistics.signed_rank(ours.scores[own], other.scores[theirs]).p
    test = statistics.t_test if statistic == "t" else statistics.rank_sum
    found = test(ours.scores, other.scores)
    return found[0] if found else None


def verdicts(evidence: Evidence) -> list[Table]:
    """Return the count of each verdict, and every published figure with its own."""
    paper, figures = evidence.paper, published_rows(evidence.paper.name)
    deviations = {(*place,): float(value) for *place, kind, value in figures if kind == "std"}
    header = [
        "Table",
        "Function",
        "D",
        "Algorithm",
        "Statistic",
        "Published",
        "Measured",
        "Verdict",
    ]
    header += "Our method", "Runs", "Evaluations"
    table = Table(
        "published",
        "Every published figure",
        RULE,
        header,
        folded=True,
        digits=5,
        keys=5,
        decimals={"Evaluations": 0},
    )
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    rows = {
        (name, function_of(row), str(row.dim)): row
        for name, experiment in evidence.experiments.items()
        for row in experiment.rows
    }
    planned = {method for row in rows.values() for method in row.samples}
    for number, function, dim, algorithm, statistic, value in figures:
        source: Any = paper.exhibits[f"Table {number}"][1]
        labels = paper.labels_of(algorithm)
        start: list[Cell] = [number, function, int(dim), algorithm, statistic, float(value)]
        matches = [
            (experiment, row, label, sample)
            for experiment in source.experiments
            for label in labels
            if (row := rows.get((experiment, function.lower(), dim)))
            and (sample := row.sample(label))
        ]
        if not matches:
            verdict = "not run" if planned.intersection(labels) else "published only"
            table.rows.append([*start, None, verdict, None, None, None])
        for experiment, row, label, sample in matches:
            if "unofficial" in row.problem:
                verdict = "unofficial data"
            elif (experiment, row.problem) in evidence.shortened:
                verdict = "shortened"
            else:
                optimum = problems.get(row.built_in, row.dim).optimum if source.of_values else None
                deviation = deviations.get((number, function, dim, algorithm))
                verdict = judge(statistic, value, sample, source, optimum or 0.0, deviation)
                if verdict in ("lower", "higher"):
                    table.marked.add((len(table.rows), 7))
                if statistic in ("mean", "mean_evals"):
                    counts[experiment or "Functions", label][verdict] += 1
            measured, cost = (
                measure(statistic, sample, source),
                statistics.mean(sample.columns["nfev"]),
            )
            table.rows.append([*start, measured, verdict, label, len(sample), cost])
    sums: list[list[Cell]] = [
        [*key, *(own[each] for each in VERDICTS)] for key, own in counts.items()
    ]
    note = "Mean results and mean counts of evaluations. Lower is better than published."
    header = ["Experiment", "Method", *VERDICTS]
    return [Table("verdicts", "Verdicts on the means", note, header, sums), table]


def judge(
    statistic: str,
    printed: str,
    sample: Sample,
    table: ResultsTable,
    optimum: float,
    deviation: float | None,
) -> str:
    """Apply `RULE`. `optimum` is what the table's results exceed the errors by."""
    measured, published = measure(statistic, sample, table), float(printed)
    if "time" in statistic:
        return "not comparable"
    if measured is None:
        return "higher" if "evals" in statistic else "too few runs"
    gap, side = abs(measured - published), "lower" if measured < published else "higher"
    if statistic in _FULL_MARKS:
        return "agrees" if gap <= 0.2 * _FULL_MARKS[statistic] + 1e-9 else side
    if "evals" in statistic:
        return "agrees" if gap <= 0.25 * published else side
    if statistic == "std":
        optimum = 0
    low, high = sorted([measured - optimum, published - optimum])
    last_digit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    if high <= 2 * low or (published and gap <= last_digit < 1):
        return "agrees"
    if max(-low, high) < 1e-8:
        return "both solved"
    if "mean" in statistic and _is_noise(sample.scores - (published - optimum), deviation):
        return "within noise"
    return side


def _is_noise(offsets: Array, published_deviation: float | None) -> bool:
    """`offsets` are our results less the published mean."""
    gap, ours = abs(statistics.scaled(np.mean, offsets)), statistics.deviation(offsets)
    if ours is None or published_deviation is None or not (unit := max(ours, published_deviation)):
        return False
    # On a few heavy-tailed runs, the test alone would excuse a gap of many decades.
    if not (offsets.min() <= 0 <= offsets.max() or gap <= published_deviation):
        return False
    test = stats.ttest_ind_from_stats(
        gap / unit,
        ours / unit,
        len(offsets),
        0,
        published_deviation / unit,
        _PUBLISHED_RUNS,
        equal_var=False,
    )
    return bool(test.pvalue >= 0.01)
