"""The tables and figures of Giladi and Sintov (2020)."""

from collections.abc import Iterator

from gravitate._base.types import Array
from gravitate.study import _statistics as statistics
from gravitate.study._papers.catalogue import PAPERS
from gravitate.study._papers.exhibits import (
    DEFINITIONS,
    SKETCH,
    Evidence,
    Exhibit,
    Maker,
    function_of,
    mean_curves,
)
from gravitate.study._papers.side_by_side import side_by_side
from gravitate.study._report.tables import Cell, Table
from gravitate.study._samples import Row

_PAPER = PAPERS["giladi2020"]
#: CSGSA and the others have their own budgets, and the paper compares them all.
EXPERIMENTS = _PAPER.tables["7"][1]
#: The groups of functions, with Table 13's percentages in fitness and in convergence.
_GROUPS = {
    "Many local minima": (range(1, 17), {"ALO": (69, 100), "PSO": (54, 46), "GSA": (83, 67)}),
    "Bowls": (range(17, 24), {"ALO": (43, 100), "PSO": (14, 57), "GSA": (57, 100)}),
    "Plates": (range(24, 29), {"ALO": (60, 100), "PSO": (40, 60), "GSA": (40, 100)}),
    "Valleys": (range(29, 33), {"ALO": (50, 100), "PSO": (25, 75), "GSA": (50, 100)}),
    "Ridges and drops": (range(33, 36), {"ALO": (100, 67), "PSO": (100, 33), "GSA": (67, 67)}),
    "Others": (range(36, 48), {"ALO": (75, 100), "PSO": (58, 50), "GSA": (58, 92)}),
}
_MEASURES = {"Fitness": "error", "Convergence": "iterations_to_converge"}


def results(number: str, group: str) -> Maker:
    more = "mean", "std", "rank-sum p", "signed-rank p", "iterations to converge"
    return side_by_side(number, *more, functions=_GROUPS[group][0])


def percentages(evidence: Evidence) -> Iterator[Table]:
    note = (
        "The percentage of a group's functions on which CSGSA is not significantly worse, by a "
        "rank-sum test at 5 %: in its final value, and in the iterations that it takes to come "
        "within 2 % of that. CSGSA has twice the evaluations. A dash means too few runs."
    )
    header = [f"{name}: {source}" for name in _MEASURES for source in ("published", "measured")]
    table = Table("", "", note, ["Method", "Against", "Group", "Functions", *header], keys=3)
    rows = evidence.rows(*EXPERIMENTS)
    others = [(name, label) for name in ("ALO", "PSO", "GSA") for label in _PAPER.labels_of(name)]
    for subject in _PAPER.labels_of("CSGSA"):
        for algorithm, other in others:
            for group, (numbers, published) in _GROUPS.items():
                own = [row for row in rows if int(function_of(row)[1:]) in numbers]
                if own := [row for row in own if row.sample(subject) and row.sample(other)]:
                    cells: list[Cell] = [subject, other, group, len(own)]
                    for printed, column in zip(
                        published[algorithm], _MEASURES.values(), strict=True
                    ):
                        cells += printed, _percentage(own, subject, other, column)
                    table.rows.append(cells)
    yield table


def _percentage(rows: list[Row], subject: str, other: str, column: str) -> int | None:
    pairs = [
        (row.samples[subject].columns[column], row.samples[other].columns[column]) for row in rows
    ]
    if not all(statistics.can_differ(*pair, family=1) for pair in pairs):
        return None
    return round(100 * sum(not _is_worse(*pair) for pair in pairs) / len(pairs))


def _is_worse(first: Array, second: Array) -> bool:
    test = statistics.rank_sum(first, second)
    return test is not None and test[0] < statistics.ALPHA and not test[1]


EXHIBITS = (
    Exhibit("Tables 1 to 6", "The test functions", DEFINITIONS),
    Exhibit("Table 7", "Results with many local minima", results("7", "Many local minima")),
    Exhibit("Table 8", "Results on bowls", results("8", "Bowls")),
    Exhibit("Table 9", "Results on plates", results("9", "Plates")),
    Exhibit("Table 10", "Results on valleys", results("10", "Valleys")),
    Exhibit("Table 11", "Results on ridges and drops", results("11", "Ridges and drops")),
    Exhibit("Table 12", "Results on the other functions", results("12", "Others")),
    Exhibit("Table 13", "How often CSGSA is as good or better", percentages),
    Exhibit("Tables A.1 and A.2", "The functions' names and constants", DEFINITIONS),
    Exhibit("Fig. 1", "Agents that hinder one another", SKETCH),
    Exhibit("Fig. 2", "Agents on a Swiss roll", SKETCH),
    Exhibit(
        "Fig. 3",
        "Mean curves",
        mean_curves(EXPERIMENTS, "f1 f5 f29 f41 f42 f47", by_iterations=True),
    ),
    Exhibit("Figs. A.1 to A.6", "Plots of the functions", "They report no measurement."),
)
