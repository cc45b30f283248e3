"""The tables and figures of Zhang et al. (2018), and the experiments of their supplement."""

from collections import defaultdict
from typing import Any

from matplotlib.figure import Figure

from gravitate import problems
from gravitate._api.minimize import minimize
from gravitate.methods import DNLGSA, Search, Swarm
from gravitate.study import _statistics as statistics
from gravitate.study._papers.evidence import (
    DEFINITIONS,
    SKETCH,
    Evidence,
    Figures,
    Maker,
    Paper,
    ResultsTable,
    count_signs,
    function_of,
    published_rows,
    sign,
    tally,
)
from gravitate.study._report.drawing import grids, looks, one_panel
from gravitate.study._report.figures import grid_figures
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
_ERRORS = ResultsTable(["Test suite 1"], more=["rank-sum p"])
_SPEED = ResultsTable(["Test suite 1"])
_WORDS = {"+": "DNLGSA better", "=": "neither", "-": "DNLGSA worse"}


def stalls(_: Evidence) -> Figures:
    """Draw the swarm of one run at its first stall with a high diversity, and with a low one."""
    figures: dict[str, Figure] = {}

    class Watched(DNLGSA):
        def _mutate(self, swarm: Swarm, search: Search) -> None:
            diversity = self._diversity(swarm)
            if (name := "(high PD)" if diversity > self.threshold else "(low PD)") not in figures:
                title = f"The step function: PD = {diversity:.3g} at iteration {swarm.iteration}"
                figures[name], axes = one_panel(title, "x1", "x2")
                groups = swarm.x[swarm.memory["order"]].reshape(-1, self.k, 2)
                styles = looks([f"group {number + 1}" for number in range(len(groups))])
                for (label, look), group in zip(styles.items(), groups, strict=True):
                    axes.plot(*group.T, **look.line(label, markers=0, linestyle="none"))
                axes.plot(0, 0, "k*", gid="optimum")
            super()._mutate(swarm, search)

    problem = problems.get("zhang2018/f6", 2)
    minimize(problem, problem.bounds, Watched(), max_evals=50_000, seed=0)
    return sorted(figures.items())


def wins_on_suite_2(evidence: Evidence) -> Table:
    rows = evidence.rows("Test suite 2")
    note = "The functions on which DNLGSA is better, the same and worse, by a rank-sum test at 5 %."
    if any("unofficial" in row.problem for row in rows):
        note += " These runs are on unofficial data."
    table = Table("", "", note, ["Against", "Published", "Measured"], keys=1)
    for other, published in _PUBLISHED_COUNTS.items() if rows else ():
        table.rows.append([other, published, tally(rows, "dnlgsa", other)])
    return table


def sweep(name: str) -> Maker:
    """Return a maker of the mean error's curve against the setting that an experiment varies."""

    def make(evidence: Evidence) -> Figures:
        for row in evidence.rows(name):
            runs = {method: sample.scores for method, sample in row.finished.items()}
            found = grids(experiment := evidence.experiments[name])
            styles = looks(experiment.methods, found)
            for _, figure in grid_figures(found, styles, runs, row.title, "Mean error", "mean"):
                yield f"({function_of(row)})", figure

    return make


def ablation(evidence: Evidence) -> Table:
    note = (
        "Mean errors. We have not seen the supplement, so the way in which each part is taken out "
        "is ours. The last line counts the functions on which the whole method is better, the same "
        "and worse, by a rank-sum test at 5 %."
    )
    methods, rows = evidence.joined("Ablation").methods, evidence.rows("Ablation")
    table = Table("", "", note, ["Function", *methods], keys=1)
    table.rows = [[function_of(r), *(statistics.mean(r.scores(m)) for m in methods)] for r in rows]
    counts = [tally(rows, "dnlgsa", method) for method in methods]
    table.footer.append(["Better / same / worse", *counts])
    return table


def origin_pull(evidence: Evidence) -> Table:
    note = (
        "Mean errors. The origin pull is not the paper's rule: it reads the last term of the "
        "velocity as 1.5 w (U g - x), with the random factor on g alone. It shows that a pull to "
        "the origin can give exact zeros where the optimum lies there, and what becomes of them "
        "when the optimum is shifted. It is no evidence of what the authors ran."
    )
    methods, rows = evidence.joined(ORIGIN).methods, evidence.rows(ORIGIN)
    published = {
        function: float(value)
        for number, function, _, *kind, value in published_rows("zhang2018")
        if number in ("II", "IV") and kind == ["DNLGSA", "mean"]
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
    return table


def compare_ranks(evidence: Evidence) -> list[Table]:
    """Return Table IX, which prints ranks and signs in place of errors: its sums, and its rows.

    Of an algorithm's labels, the first is the one that the others are ranked with.
    """
    printed: dict[str, dict[str, int]] = defaultdict(dict)
    printed_signs, labels, experiment = {}, {}, evidence.joined("Table IX")
    for function, name, rank, outcome in published_rows("zhang2018-ranks"):
        printed[function][name], printed_signs[function, name] = int(rank), outcome
        if (own := PAPER.labels_of(name))[0] in experiment.methods:
            labels[name] = own
    rows = [
        row
        for row in experiment.rows
        if "unofficial" not in row.problem
        and ("Table IX", row.problem) not in evidence.shortened
        and all(row.sample(label) for own in labels.values() for label in own)
    ]
    details: list[list[Cell]] = []
    found = defaultdict(list)
    for row in rows:
        theirs = printed[function := function_of(row)]
        if len(labels) < len(theirs):  # Otherwise they stay as printed, though some ties skip one.
            theirs = _ranks({name: theirs[name] for name in labels})
        means = {label: statistics.mean(sample.scores) for label, sample in row.samples.items()}
        ours = {name: means[own[0]] for name, own in labels.items()}
        for name, own in labels.items():
            for label in own:
                ranks = theirs[name], _ranks(ours | {name: means[label]})[name]
                signs = printed_signs[function, name], sign(row, "dnlgsa", label)
                details.append([function, label, *ranks, *map(_WORDS.get, signs)])
                found[label].append(ranks + signs)
    sums: list[list[Cell]] = []
    for label, results in found.items():
        columns = [*zip(*results, strict=True)]
        sums.append([label, *map(sum, columns[:2]), *map(count_signs, columns[2:])])
    note = (
        "Ranks are by mean error, and equal errors share one, as printed. Signs count where DNLGSA "
        "is significantly better, neither, or worse, by a rank-sum test at 5 %. Both sides cover "
        f"the {len(rows)} functions that were run on official data at the full budget, and the "
        "algorithms that ran."
    )
    of_sums = [
        "Method",
        "Published rank sum",
        "Measured rank sum",
        "Published signs",
        "Measured signs",
    ]
    header = [
        "Function",
        "Method",
        "Published rank",
        "Measured rank",
        "Published sign",
        "Measured sign",
    ]
    return [
        Table("table-ix-sums", "Table IX", note, of_sums, sums, keys=1),
        Table("table-ix", "Table IX by function", "", header, details, folded=True),
    ]


def _ranks(values: dict[str, Any]) -> dict[str, int]:
    distinct = sorted({*values.values()})
    return {name: distinct.index(value) + 1 for name, value in values.items()}


PAPER = Paper(
    "zhang2018",
    "Zhang et al. (2018), A dynamic neighborhood learning-based gravitational search algorithm",
    "dnlgsa",
    {
        "Table I": ("The settings", DEFINITIONS),
        "Table II": ("Errors on f1 to f7", _ERRORS),
        "Table III": ("Speed and success on f1 to f7", _SPEED),
        "Table IV": ("Errors on f8 to f13", _ERRORS),
        "Table V": ("Speed and success on f8 to f13", _SPEED),
        "Table VI": ("Errors on test suite 2", ResultsTable(["Test suite 2"])),
        "Table VII": ("The counts of the tests on test suite 2", wins_on_suite_2),
        "Table VIII": ("Errors in 50 and 100 dimensions", ResultsTable(["Scalability"])),
        "Table IX": ("Ranks among ten methods", "In the section Published ranks."),
        "Fig. 1": ("The groups", SKETCH),
        "Fig. 2": ("The swarm at two stalls", stalls),
        "Fig. 3": ("The size of a group", sweep("Group size")),
        "Fig. 4": ("The stall limit", sweep("Stall limit")),
        "Section S-II": ("The coefficient RD", sweep("Shrinkage RD")),
        "Section S-III": ("The threshold Th", sweep("Threshold Th")),
        "Section S-IV": (
            "Trajectories",
            "We have not seen the supplement, and the paper does not say what they show.",
        ),
        "Section S-V": ("What each of the three parts adds", ablation),
        "Section S-VI": ("The errors behind Table IX", "In the section Table IX."),
        "": (ORIGIN, origin_pull),
    },
    labels={
        "DE/BBO": ["debbo"],
        "DSA": ["dsa", "dsa(factor=3)"],
        "CS": ["cs", "cs(alpha=1)"],
        "CMA-ES": ["pycma"],
    },
    notes=(
        "Test suite 2 is CEC 2015 in its earlier revision, which the paper's errors on f113 "
        "imply. The paper shows its sweeps of k and gm only as figures, so they have no "
        "verdicts.",
        "In Table IX, dsa and cs are as in their authors' programs, and dsa(factor=3) and "
        "cs(alpha=1) as this paper prints them. CMA-ES is pycma, which restarts.",
    ),
)
