"""The tables and figures of Zhang et al. (2018), and the experiments of their supplement."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from gravitate import problems
from gravitate._api.minimize import minimize
from gravitate.methods import DNLGSA, Search, Swarm
from gravitate.study import _statistics as statistics
from gravitate.study._papers.exhibits import (
    DEFINITIONS,
    SKETCH,
    Evidence,
    Exhibit,
    Maker,
    count_signs,
    function_of,
    sign,
)
from gravitate.study._papers.published import published_figures
from gravitate.study._papers.side_by_side import side_by_side
from gravitate.study._report.drawing import looks, one_panel
from gravitate.study._report.grid_figures import grid_figures
from gravitate.study._report.grids import grids
from gravitate.study._report.tables import Cell, Table

#: The name of the experiment with a pull to the origin, and the fewest runs that it makes.
ORIGIN, LEAST_ORIGIN_RUNS = "A pull to the origin, which is not the paper's rule", 5
#: Table VII prints the counts of wins and of losses on 14 functions. The rest are ties.
_PUBLISHED_COUNTS = {
    "gsa": "13 / 0 / 1",
    "psogsa": "12 / 0 / 2",
    "ggsa": "9 / 1 / 4",
    "FGSA": "10 / 1 / 3",
    "FLGSA": "12 / 0 / 2",
}
_STALL_EVALS = 50_000


def stalls(_: Evidence) -> Iterator[tuple[str, Figure]]:
    """Draw the swarm of one run at its first stall with a high diversity, and with a low one."""
    first: dict[bool, tuple[Swarm, float]] = {}

    class Watched(DNLGSA):
        def _mutate(self, swarm: Swarm, search: Search) -> None:
            diversity = self._diversity(swarm)
            copy = replace(swarm, x=swarm.x[swarm.memory["order"]])
            first.setdefault(diversity > self.threshold, (copy, diversity))
            super()._mutate(swarm, search)

    problem, method = problems.get("zhang2018/f6", 2), Watched()
    minimize(problem, problem.bounds, method, max_evals=_STALL_EVALS, seed=0)
    for is_high, (swarm, diversity) in sorted(first.items(), reverse=True):
        title = f"The step function: PD = {diversity:.3g} at iteration {swarm.iteration}"
        figure, axes = one_panel(title, "x1", "x2")
        groups = np.split(swarm.x, len(swarm.x) // method.k)
        styles = looks([f"group {number}" for number in range(1, len(groups) + 1)])
        for (label, look), group in zip(styles.items(), groups, strict=True):
            axes.plot(*group.T, **look.line(label, markers=0, linestyle="none"))
        axes.plot(0, 0, "k*", gid="optimum")
        yield "(high PD)" if is_high else "(low PD)", figure


def wins_on_suite_2(evidence: Evidence) -> Iterator[Table]:
    rows = evidence.rows("Test suite 2")
    note = "The functions on which DNLGSA is better, the same and worse, by a rank-sum test at 5 %."
    note += " These runs are on unofficial data." * any("unofficial" in r.problem for r in rows)
    table = Table("", "", note, ["Against", "Published", "Measured"], keys=1)
    for other, published in _PUBLISHED_COUNTS.items() if rows else ():
        table.rows.append([other, published, count_signs(sign(r, "dnlgsa", other) for r in rows)])
    yield table


def sweep(name: str) -> Maker:
    """Return a maker of the mean error's curve against the setting that an experiment varies."""

    def make(evidence: Evidence) -> Iterator[tuple[str, Figure]]:
        for row in evidence.rows(name):
            runs = {method: sample.scores for method, sample in row.finished.items()}
            found = grids(experiment := evidence.experiments[name])
            styles = looks(experiment.methods, found)
            for _, figure in grid_figures(found, styles, runs, row.title, "Mean error", "mean"):
                yield f"({function_of(row)})", figure

    return make


def ablation(evidence: Evidence) -> Iterator[Table]:
    note = (
        "Mean errors. We have not seen the supplement, so the way in which each part is taken out "
        "is ours. The last line counts the functions on which the whole method is better, the same "
        "and worse, by a rank-sum test at 5 %."
    )
    methods, rows = evidence.joined("Ablation").methods, evidence.rows("Ablation")
    table = Table("", "", note, ["Function", *methods], keys=1)
    table.rows = [[function_of(r), *(statistics.mean(r.scores(m)) for m in methods)] for r in rows]
    counts = [count_signs(sign(row, "dnlgsa", method) for row in rows) for method in methods]
    table.footer.append(["Better / same / worse", *counts])
    yield table


def origin_pull(evidence: Evidence) -> Iterator[Table]:
    note = (
        "Mean errors. The origin pull is not the paper's rule: it reads the last term of the "
        "velocity as 1.5 w (U g - x), with the random factor on g alone. It shows that a pull to "
        "the origin can give exact zeros where the optimum lies there, and what becomes of them "
        "when the optimum is shifted. It is no evidence of what the authors ran."
    )
    methods, rows = evidence.joined(ORIGIN).methods, evidence.rows(ORIGIN)
    published = {
        figure.function: float(figure.value)
        for figure in published_figures("zhang2018")
        if figure.table in ("II", "IV") and figure[3:5] == ("DNLGSA", "mean")
    }
    places = {"centred": "", "shifted": " shift=1"}
    header = [f"{method}, {place}" for method in methods for place in places]
    table = Table("", "", note, ["Function", "Published", *header], keys=1)
    by_name = {row.problem: row for row in rows}
    for function in sorted({*map(function_of, rows)}, key=lambda name: int(name[1:])):
        twins = [by_name.get(f"zhang2018/{function}{end}") for end in places.values()]
        means: list[Cell] = [
            statistics.mean(r.scores(m)) if r else None for m in methods for r in twins
        ]
        table.rows.append([function, published.get(function), *means])
    yield table


EXHIBITS = (
    Exhibit("Table I", "The settings", DEFINITIONS),
    Exhibit("Table II", "Errors on f1 to f7", side_by_side("II", "rank-sum p")),
    Exhibit("Table III", "Speed and success on f1 to f7", side_by_side("III")),
    Exhibit("Table IV", "Errors on f8 to f13", side_by_side("IV", "rank-sum p")),
    Exhibit("Table V", "Speed and success on f8 to f13", side_by_side("V")),
    Exhibit("Table VI", "Errors on test suite 2", side_by_side("VI")),
    Exhibit("Table VII", "The counts of the tests on test suite 2", wins_on_suite_2),
    Exhibit("Table VIII", "Errors in 50 and 100 dimensions", side_by_side("VIII")),
    Exhibit("Table IX", "Ranks among ten methods", "In the section Published ranks."),
    Exhibit("Fig. 1", "The groups", SKETCH),
    Exhibit("Fig. 2", "The swarm at two stalls", stalls),
    Exhibit("Fig. 3", "The size of a group", sweep("Group size")),
    Exhibit("Fig. 4", "The stall limit", sweep("Stall limit")),
    Exhibit("Section S-II", "The coefficient RD", sweep("Shrinkage RD")),
    Exhibit("Section S-III", "The threshold Th", sweep("Threshold Th")),
    Exhibit(
        "Section S-IV",
        "Trajectories",
        "We have not seen the supplement, and the paper does not say what they show.",
    ),
    Exhibit("Section S-V", "What each of the three parts adds", ablation),
    Exhibit("Section S-VI", "The errors behind Table IX", "In the section Table IX."),
    Exhibit("", ORIGIN, origin_pull),
)
