"""Published figures beside measured ones, each with a verdict."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from scipy import stats

from gravitate import problems
from gravitate._base.types import Array
from gravitate.study import _statistics as statistics
from gravitate.study._papers.catalogue import PAPERS, Paper
from gravitate.study._papers.published import (
    PublishedFigure,
    full_marks,
    measure,
    published_figures,
)
from gravitate.study._report.tables import Cell, Table
from gravitate.study._samples import Experiment, Row, Sample

RULE = (
    "A measured figure agrees if it is within one unit of the last printed decimal, or if the two "
    "errors or deviations are within a factor of 2, counts of evaluations within 25 %, or success "
    "rates within 20 points. Otherwise it is both solved if both are errors below 1e-8, and within "
    "noise if it is a mean that Welch's test cannot tell from the published one at 1 %, and either "
    "the published mean lies among our runs or ours within a published deviation of it. Otherwise "
    "it is lower or higher. Times come from other machines and get no verdict."
)
VERDICTS = ("agrees", "both solved", "within noise", "lower", "higher")
_SOLVED, _NOISE_LEVEL = 1e-8, 0.01
_LOCATIONS = ("mean", "mean_error", "median", "best")


def compare(
    name: str, found: list[Experiment], shortened: set[tuple[str, str]]
) -> tuple[Table, Table]:
    """Return the count of each verdict, and every cell. `shortened` cases had a cut budget."""
    paper, figures = PAPERS[name], published_figures(name)
    deviations = {
        figure[:4]: float(figure.value) for figure in figures if figure.statistic == "std"
    }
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
    cells = Table(
        "published",
        "Every published figure",
        RULE,
        [*header, "Our method", "Runs", "Evaluations"],
        folded=True,
        digits=5,
        keys=5,
        decimals={"Evaluations": 0},
    )
    tally: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    rows = {(e.name, row.problem.split()[0], row.dim): row for e in found for row in e.rows}
    planned = {method for experiment in found for method in experiment.methods}
    for figure in figures:
        labels = paper.labels_of(figure.algorithm)
        start: list[Cell] = [*figure[:2], int(figure.dim), *figure[3:5], float(figure.value)]
        matches = list(_matches(paper, figure, labels, rows))
        if not matches:
            verdict = "not run" if planned.intersection(labels) else "published only"
            cells.rows.append([*start, None, verdict, None, None, None])
        for experiment, row, label in matches:
            sample = row.samples[label]
            if "unofficial" in row.problem or (experiment, row.problem) in shortened:
                measured = measure(figure, sample, paper)
                verdict = "unofficial data" if "unofficial" in row.problem else "shortened"
            else:
                measured, verdict = _judge(figure, sample, paper, deviations.get(figure[:4]))
            cost = statistics.mean(sample.columns["nfev"])
            cells.rows.append([*start, measured, verdict, label, len(sample), cost])
            if verdict in ("lower", "higher"):
                cells.marked.add((len(cells.rows) - 1, 7))
            if figure.statistic in ("mean", "mean_evals") and verdict in VERDICTS:
                tally[experiment, label][verdict] += 1
    counts: list[list[Cell]] = [
        [key[0] or "Functions", key[1], *(tally[key][v] for v in VERDICTS)] for key in tally
    ]
    note = "Mean results and mean counts of evaluations. Lower is better than published."
    return Table(
        "verdicts", "Verdicts on the means", note, ["Experiment", "Method", *VERDICTS], counts
    ), cells


def _problem_name(paper: Paper, figure: PublishedFigure) -> str:
    return f"{paper.tables[figure.table][0]}/{figure.function.lower()}"


def _matches(
    paper: Paper, figure: PublishedFigure, labels: list[str], rows: dict[tuple[str, str, int], Row]
) -> Iterator[tuple[str, Row, str]]:
    for experiment in paper.tables[figure.table][1]:
        row = rows.get((experiment, _problem_name(paper, figure), int(figure.dim)))
        yield from ((experiment, row, label) for label in labels if row and row.sample(label))


def _judge(
    figure: PublishedFigure, sample: Sample, paper: Paper, deviation: float | None
) -> tuple[float | None, str]:
    measured, published, kind = (
        measure(figure, sample, paper),
        float(figure.value),
        figure.statistic,
    )
    if "time" in kind:
        return measured, "not comparable"
    if measured is None:
        return None, "higher" if "evals" in kind else "too few runs"
    gap, exponent = abs(measured - published), int(Decimal(figure.value).as_tuple().exponent)
    if "success" in kind:
        agrees = gap <= 0.2 * full_marks(figure) + 1e-9
    elif "evals" in kind:
        agrees = gap <= 0.25 * published
    else:
        optimum = 0.0
        if figure.table in paper.of_values and kind in _LOCATIONS:
            optimum = problems.get(_problem_name(paper, figure), int(figure.dim)).optimum or 0.0
        low, high = sorted([measured - optimum, published - optimum])
        agrees = high <= 2 * low or (published != 0 and exponent < 0 and gap <= 10.0**exponent)
        if not agrees and max(abs(low), abs(high)) < _SOLVED:
            return measured, "both solved"
        if not agrees and kind.startswith("mean"):
            offsets = sample.scores - (published - optimum)
            if _is_noise(offsets, deviation, paper.runs):
                return measured, "within noise"
    return measured, "agrees" if agrees else "lower" if measured < published else "higher"


def _is_noise(offsets: Array, published_deviation: float | None, runs: int) -> bool:
    """`offsets` are our results less the published mean."""
    gap, ours = abs(statistics.scaled(np.mean, offsets)), statistics.deviation(offsets)
    if ours is None or published_deviation is None or not (unit := max(ours, published_deviation)):
        return False
    # On a few heavy-tailed runs, the test alone would excuse a gap of many decades.
    if not (offsets.min() <= 0 <= offsets.max() or gap <= published_deviation):
        return False
    test = stats.ttest_ind_from_stats(
        gap / unit, ours / unit, len(offsets), 0, published_deviation / unit, runs, equal_var=False
    )
    return bool(test.pvalue >= _NOISE_LEVEL)
