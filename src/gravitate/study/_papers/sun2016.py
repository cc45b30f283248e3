"""The tables and figures of Sun et al. (2016)."""

import numpy as np

from gravitate.methods import LIGSA
from gravitate.study import _statistics as statistics
from gravitate.study._papers.evidence import (
    DEFINITIONS,
    SKETCH,
    Evidence,
    Figures,
    Paper,
    ResultsTable,
    count_signs,
    lines,
    mean_curves,
)
from gravitate.study._report.tables import Table
from gravitate.study._samples import Row

_ERRORS = ResultsTable(["Accuracy"], more=["t"])
_READINGS = ["ligsa", "ligsa(masses=population)"]
#: Table 7: the functions on which LIGSA is better, the same and worse, in 30 and 50 dimensions.
_PUBLISHED_COUNTS = {
    "gsa": {30: "23 / 3 / 4", 50: "25 / 4 / 1"},
    "GAGSA": {30: "27 / 1 / 2", 50: "26 / 3 / 1"},
    "psogsa": {30: "19 / 9 / 2", 50: "21 / 8 / 1"},
    "ggsa": {30: "19 / 9 / 2", 50: "19 / 10 / 1"},
    "mgsa": {30: "20 / 8 / 2", 50: "21 / 8 / 1"},
    "lpso": {30: "26 / 4 / 0", 50: "25 / 4 / 1"},
}


def coefficients(_: Evidence) -> Figures:
    late = (np.arange(1, 1001) / 1000) ** LIGSA().power  # Eq. 15 and 16
    curves = {"c1, of the neighbours' pull": 1 - late, "c2, of the best point's": late}
    yield "", lines("LIGSA's coefficients", "Coefficient", curves)


def t_test_counts(evidence: Evidence) -> Table:
    note = "The functions on which LIGSA is better, the same and worse, by the t-test at 5 %."
    table = Table("", "", note, ["D", "Against", "Published", *_READINGS])
    for dim in (30, 50):
        if rows := [row for row in evidence.rows("Accuracy") if row.dim == dim]:
            for other, published in _PUBLISHED_COUNTS.items():
                counts = [
                    count_signs(_t_sign(row, each, other) for row in rows) for each in _READINGS
                ]
                table.rows.append([dim, other, published[dim], *counts])
    return table


def _t_sign(row: Row, subject: str, other: str) -> str:
    first, second = row.scores(subject), row.scores(other)
    if min(len(first), len(second)) < 2:
        return ""
    test = statistics.t_test(first, second)
    # There is no test if neither has any spread.
    is_level = test[1] >= statistics.ALPHA if test else first[0] == second[0]
    if is_level:
        return "="
    return "+" if first.mean() < second.mean() else "-"


PAPER = Paper(
    "sun2016",
    "Sun et al. (2016), Locally informed gravitational search algorithm",
    "ligsa",
    {
        "Table 1": ("The settings", DEFINITIONS),
        "Table 2": ("Errors on F1 to F6", _ERRORS),
        "Table 3": ("Errors on F7 to F12", _ERRORS),
        "Table 4": ("Errors on F13 to F18", _ERRORS),
        "Table 5": ("Errors on F19 to F24", _ERRORS),
        "Table 6": ("Errors on F25 to F30", _ERRORS),
        "Table 7": ("The counts of the t-tests", t_test_counts),
        "Table 8": ("Speed and success on F7 and F12", ResultsTable(["Speed"])),
        "Fig. 1": ("How an agent moves", SKETCH),
        "Fig. 2": ("A trap in a local optimum", SKETCH),
        "Fig. 3": ("The ring of neighbours", SKETCH),
        "Fig. 4": ("The two coefficients", coefficients),
        "Fig. 5": ("A flow chart", SKETCH),
        "Fig. 6": ("Mean curves", mean_curves(["Accuracy"], "f3")),
        "Fig. 7": ("Mean curves", mean_curves(["Accuracy"], "f16")),
        "Fig. 8": ("Mean curves", mean_curves(["Accuracy"], "f21")),
        "Fig. 9": ("Mean curves", mean_curves(["Accuracy"], "f28")),
    },
    labels={"LIGSA": _READINGS},
    notes=(
        "LIGSA appears in two readings: ligsa has masses within each neighbourhood, and "
        "ligsa(masses=population) is the rule as printed.",
    ),
)
