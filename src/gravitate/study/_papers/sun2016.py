"""The tables and figures of Sun et al. (2016)."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from gravitate.methods import LIGSA
from gravitate.study import _statistics as statistics
from gravitate.study._papers.catalogue import PAPERS
from gravitate.study._papers.exhibits import (
    DEFINITIONS,
    SKETCH,
    Evidence,
    Exhibit,
    count_signs,
    mean_curves,
)
from gravitate.study._papers.side_by_side import side_by_side
from gravitate.study._report.drawing import looks, one_panel
from gravitate.study._report.tables import Table
from gravitate.study._samples import Row

_ITERATIONS = 1000
#: Table 7: the functions on which LIGSA is better, the same and worse, in 30 and 50 dimensions.
_PUBLISHED_COUNTS = {
    "gsa": {30: "23 / 3 / 4", 50: "25 / 4 / 1"},
    "GAGSA": {30: "27 / 1 / 2", 50: "26 / 3 / 1"},
    "psogsa": {30: "19 / 9 / 2", 50: "21 / 8 / 1"},
    "ggsa": {30: "19 / 9 / 2", 50: "19 / 10 / 1"},
    "mgsa": {30: "20 / 8 / 2", 50: "21 / 8 / 1"},
    "lpso": {30: "26 / 4 / 0", 50: "25 / 4 / 1"},
}


def coefficients(_: Evidence) -> Iterator[tuple[str, Figure]]:
    figure, axes = one_panel("LIGSA's coefficients", "Iterations", "Coefficient")
    iterations = np.arange(_ITERATIONS + 1)
    late = (iterations / _ITERATIONS) ** LIGSA().power  # Eq. 15 and 16
    curves = {"c1, of the neighbours' pull": 1 - late, "c2, of the best point's": late}
    for label, look in looks([*curves]).items():
        axes.plot(iterations, curves[label], **look.line(label))
    yield "", figure


def t_test_counts(evidence: Evidence) -> Iterator[Table]:
    readings, rows = PAPERS["sun2016"].labels["LIGSA"], evidence.rows("Accuracy")
    note = "The functions on which LIGSA is better, the same and worse, by the t-test at 5 %."
    table = Table("", "", note, ["D", "Against", "Published", *readings])
    for dim in sorted({row.dim for row in rows}):
        for other, published in _PUBLISHED_COUNTS.items():
            own = [row for row in rows if row.dim == dim]
            counts = [count_signs(_t_sign(row, each, other) for row in own) for each in readings]
            table.rows.append([dim, other, published[dim], *counts])
    yield table


def _t_sign(row: Row, subject: str, other: str) -> str:
    first, second = row.scores(subject), row.scores(other)
    if min(len(first), len(second)) < 2:
        return ""
    test = statistics.t_test(first, second)
    if test is None:  # Neither has any spread.
        return "=" if first[0] == second[0] else "+" if first[0] < second[0] else "-"
    return "=" if test[1] >= statistics.ALPHA else "+" if test[0] < 0 else "-"


EXHIBITS = (
    Exhibit("Table 1", "The settings", DEFINITIONS),
    Exhibit("Table 2", "Errors on F1 to F6", side_by_side("2", "t")),
    Exhibit("Table 3", "Errors on F7 to F12", side_by_side("3", "t")),
    Exhibit("Table 4", "Errors on F13 to F18", side_by_side("4", "t")),
    Exhibit("Table 5", "Errors on F19 to F24", side_by_side("5", "t")),
    Exhibit("Table 6", "Errors on F25 to F30", side_by_side("6", "t")),
    Exhibit("Table 7", "The counts of the t-tests", t_test_counts),
    Exhibit("Table 8", "Speed and success on F7 and F12", side_by_side("8")),
    Exhibit("Fig. 1", "How an agent moves", SKETCH),
    Exhibit("Fig. 2", "A trap in a local optimum", SKETCH),
    Exhibit("Fig. 3", "The ring of neighbours", SKETCH),
    Exhibit("Fig. 4", "The two coefficients", coefficients),
    Exhibit("Fig. 5", "A flow chart", SKETCH),
    Exhibit("Fig. 6", "Mean curves", mean_curves(["Accuracy"], "f3")),
    Exhibit("Fig. 7", "Mean curves", mean_curves(["Accuracy"], "f16")),
    Exhibit("Fig. 8", "Mean curves", mean_curves(["Accuracy"], "f21")),
    Exhibit("Fig. 9", "Mean curves", mean_curves(["Accuracy"], "f28")),
)
