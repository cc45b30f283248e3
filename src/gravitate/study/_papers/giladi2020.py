"""The tables and figures of Giladi and Sintov (2020)."""

from itertools import product
from typing import Any

from gravitate.study._papers.evidence import (
    DEFINITIONS,
    SKETCH,
    Evidence,
    Paper,
    ResultsTable,
    function_of,
    mean_curves,
    rank_sum_sign,
)
from gravitate.study._report.tables import Table

#: CSGSA and the others have their own budgets, and the paper compares them all.
EXPERIMENTS = ["CSGSA, 1,000 iterations", "The others, 1,000 iterations"]
#: The groups of functions, with Table 13's percentages in fitness and in convergence, against ALO,
#: PSO and GSA.
_GROUPS: dict[str, tuple[Any, ...]] = {
    "Many local minima": (range(1, 17), (69, 100), (54, 46), (83, 67)),
    "Bowls": (range(17, 24), (43, 100), (14, 57), (57, 100)),
    "Plates": (range(24, 29), (60, 100), (40, 60), (40, 100)),
    "Valleys": (range(29, 33), (50, 100), (25, 75), (50, 100)),
    "Ridges and drops": (range(33, 36), (100, 67), (100, 33), (67, 67)),
    "Others": (range(36, 48), (75, 100), (58, 50), (58, 92)),
}


def _results(group: str) -> ResultsTable:
    more = "mean", "std", "rank-sum p", "signed-rank p", "iterations to converge"
    return ResultsTable(EXPERIMENTS, True, more, _GROUPS[group][0])


def percentages(evidence: Evidence) -> Table:
    note = (
        "The percentage of a group's functions on which CSGSA is not significantly worse, by a "
        "rank-sum test at 5 %: in its final value, and in the iterations that it takes to come "
        "within 2 % of that. CSGSA has twice the evaluations. A dash means too few runs."
    )
    header = ["Method", "Against", "Group", "Functions", "Fitness: published", "Fitness: measured"]
    header += "Convergence: published", "Convergence: measured"
    table, rows = Table("", "", note, header, keys=3), evidence.rows(*EXPERIMENTS)
    others = {"alo": 0, "pso": 1, "damped pso": 1, "gsa": 2}  # Their places in a group's figures.
    for subject, other, group in product(PAPER.labels["CSGSA"], others, _GROUPS):
        numbers, *published = _GROUPS[group]
        pairs = [
            (ours.columns, theirs.columns)
            for row in rows
            if int(function_of(row)[1:]) in numbers
            if (ours := row.sample(subject)) and (theirs := row.sample(other))
        ]
        if pairs:
            fitness, convergence = published[others[other]]
            cells = (
                fitness,
                _percentage(pairs, "error"),
                convergence,
                _percentage(pairs, "iterations_to_converge"),
            )
            table.rows.append([subject, other, group, len(pairs), *cells])
    return table


def _percentage(pairs: list[tuple[Any, Any]], column: str) -> int | None:
    signs = [rank_sum_sign(ours[column], theirs[column]) for ours, theirs in pairs]
    return round(100 * sum(each != "-" for each in signs) / len(signs)) if all(signs) else None


PAPER = Paper(
    "giladi2020",
    "Giladi and Sintov (2020), Manifold learning for efficient gravitational search algorithm",
    "csgsa",
    {
        "Tables 1 to 6": ("The test functions", DEFINITIONS),
        "Table 7": ("Results with many local minima", _results("Many local minima")),
        "Table 8": ("Results on bowls", _results("Bowls")),
        "Table 9": ("Results on plates", _results("Plates")),
        "Table 10": ("Results on valleys", _results("Valleys")),
        "Table 11": ("Results on ridges and drops", _results("Ridges and drops")),
        "Table 12": ("Results on the other functions", _results("Others")),
        "Table 13": ("How often CSGSA is as good or better", percentages),
        "Tables A.1 and A.2": ("The functions' names and constants", DEFINITIONS),
        "Fig. 1": ("Agents that hinder one another", SKETCH),
        "Fig. 2": ("Agents on a Swiss roll", SKETCH),
        "Fig. 3": (
            "Mean curves",
            mean_curves(EXPERIMENTS, "f1 f5 f29 f41 f42 f47", by_iterations=True),
        ),
        "Figs. A.1 to A.6": ("Plots of the functions", "They report no measurement."),
    },
    labels={"CSGSA": ["csgsa", "csgsa(kernel=wide)"], "PSO": ["pso", "damped pso"]},
    notes=(
        "CSGSA evaluates 2N points an iteration, so at equal iterations it has twice the "
        "budget of the others. The damped PSO is a common form, not the paper's.",
        "The paper names the rank-sum test, and many of its p-values are 1.734e-6, the least "
        "that the signed-rank test gives for 30 pairs. Tables 7 to 12 here have both tests.",
    ),
)
