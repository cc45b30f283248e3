"""Choose the tables and figures of an experiment."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gravitate._files.decoding import slug
from gravitate.study._report import comparisons, costs, designs, problem_figures, significance
from gravitate.study._report import overview_figures as overview
from gravitate.study._report.drawing import Looks, Picture, looks, picture, swatch
from gravitate.study._report.grid_figures import grid_figures
from gravitate.study._report.grids import Grid, grids
from gravitate.study._report.tables import Table
from gravitate.study._samples import Experiment, Row

#: Problems beyond this many have their tables but no plots, to keep the page usable.
MAX_PLOTS = 200
#: The swarms' diversity is drawn for this many problems of an experiment.
MAX_DIVERSITY_PLOTS = 6
_AVERAGES = {"median": "the median run with a band between the quartiles", "mean": "the mean"}
_DIVERSITY = (
    "Diversity is the agents' mean distance from their centre, as a share of the box's diagonal, "
    f"in the median run. It is drawn for the first {MAX_DIVERSITY_PLOTS} problems."
)
_FRONTS = (
    "The error of a front is the share of the true front's hypervolume that all of a run's points "
    "together miss. The points drawn are the front that the median run returns, in its first three "
    "objectives at most. A built-in problem's true front is grey."
)


@dataclass
class Section:
    title: str
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    #: The figures of the whole experiment, those of single problems, and what to know of those.
    overview: list[Picture] = field(default_factory=list)
    plots: list[Picture] = field(default_factory=list)
    plot_notes: list[str] = field(default_factory=list)
    #: A picture of each method's line.
    legend: dict[str, str] = field(default_factory=dict)
    #: What its files' names start with. If None, that is its number and title.
    prefix: str | None = None


def experiment_section(
    experiment: Experiment, baseline: str | None, average: str, room: int
) -> Section:
    """Return its section, with plots of up to `room` problems."""
    found = grids(experiment)
    styles = looks(experiment.methods, found)
    section = Section(experiment.name or "Results", [_budgets(experiment)])
    section.legend = {method: swatch(look) for method, look in styles.items()}
    chosen = baseline if baseline in experiment.methods else experiment.methods[0]
    duels, ranking = significance.duels(experiment, chosen), comparisons.ranking(experiment)
    tables = (
        comparisons.bias(experiment),
        designs.feasibility(experiment),
        comparisons.evaluations(experiment),
        comparisons.results(experiment, chosen, duels),
        comparisons.medians(experiment),
        ranking and ranking[0],
        significance.across_problems(experiment, chosen),
        *(significance.tests(experiment, chosen, duels) if duels else ()),
        comparisons.summary(experiment),
        costs.running_times(experiment),
        costs.complexity(experiment),
        *designs.best_designs(experiment),
    )
    section.tables = [table for table in tables if table]
    if ranking:
        ranks = dict(zip(experiment.methods, ranking[1].mean_ranks[:, None], strict=True))
        for name, figure in grid_figures(found, styles, ranks, "All problems", "Mean rank", "mean"):
            caption = f"The mean rank against {name}. Lower is better."
            section.overview.append(picture(f"ranks-{slug(name)}", caption, figure, False))
        diagram = overview.critical_difference(experiment.methods, ranking[1], styles)
        caption = "Bars join methods whose mean ranks are within the critical difference, CD."
        section.overview.append(picture("ranks", caption, diagram))
    section.overview += _targets(experiment, styles)
    rows = plotted(experiment)
    for index, row in enumerate(rows[:room], start=1):
        section.plots += _plots(index, row, found, styles, average)
    section.plot_notes = _plot_notes(section.plots, rows, found, average)
    if len(rows) > room:
        section.notes.append(f"A report plots only its first {MAX_PLOTS} problems.")
    return section


def plotted(experiment: Experiment) -> list[Row]:
    return [r for r in experiment.rows if any(len(s.feasible_scores) for s in r.samples.values())]


def _budgets(experiment: Experiment) -> str:
    """Return a sentence on the budgets, which names the methods if theirs differ."""

    def listed(methods: list[str]) -> str:
        samples = (r.samples[m] for r in experiment.rows for m in methods if m in r.samples)
        return " or ".join(f"{budget:,}" for budget in sorted({s.max_evals for s in samples}))

    if all(len({each.max_evals for each in row.samples.values()}) == 1 for row in experiment.rows):
        return f"Budget: {listed(experiment.methods)} evaluations a run."
    groups: dict[str, list[str]] = {}
    for method in experiment.methods:
        groups.setdefault(listed([method]), []).append(method)
    parts = [f"{budget} evaluations a run for {', '.join(own)}" for budget, own in groups.items()]
    return f"The budgets differ: {'; '.join(parts)}. No table or test allows for that."


def _targets(experiment: Experiment, styles: Looks) -> Iterator[Picture]:
    if figure := overview.targets_reached(experiment, styles, overview.adaptive_targets):
        caption = "51 targets for each problem, from a typical first result to the best of any run."
        yield picture("adaptive-targets", caption, figure)
    if figure := overview.targets_reached(experiment, styles):
        caption = "51 target errors, evenly spread over the ten decades below 100."
        yield picture("targets", caption, figure)


def _plots(
    index: int, row: Row, found: list[Grid], styles: Looks, average: str
) -> Iterator[Picture]:
    """Yield a problem's figures. If every method is in a grid, the grids' figures come alone."""
    name = f"{index}-{slug(row.problem)}-{row.dim}d"
    has_curves = any(all(method not in grid.points for grid in found) for method in row.finished)
    if has_curves:
        yield picture(name, row.title, problem_figures.convergence_and_boxes(row, styles, average))
    measure = (
        "Evaluations to target" if row.goes_by_evaluations else problem_figures.score_name(row)
    )
    runs = {method: row.measures(method) for method in row.finished}
    for place, (settings, figure) in enumerate(
        grid_figures(found, styles, runs, row.title, measure, average)
    ):
        own_name = f"{name}-{slug(settings)}" if has_curves or place else name
        yield picture(own_name, f"{row.title}, against {settings}", figure, False)
    if fronts := problem_figures.fronts(row, styles):
        yield picture(f"{name}-fronts", f"{row.title}: the fronts", fronts)
    if (
        has_curves
        and index <= MAX_DIVERSITY_PLOTS
        and (spread := problem_figures.diversity(row, styles))
    ):
        yield picture(f"{name}-diversity", f"{row.title}: diversity", spread)


def _plot_notes(
    plots: list[Picture], rows: list[Row], found: list[Grid], average: str
) -> list[str]:
    if not plots:
        return []
    note = f"Each line is {_AVERAGES[average]}."
    if any(not set(row.finished) <= {k for grid in found for k in grid.points} for row in rows):
        note += " The boxes show what the runs are compared by."
    if any(row.goes_by_evaluations for row in rows):
        note += " Where runs stopped at the target, a miss is drawn as the largest budget."
    if any(np.isinf(sample.scores).any() for row in rows for sample in row.samples.values()):
        share = "all" if average == "mean" else "half"
        note += f" A line starts once {share} of its runs are feasible, and a box has only those"
        note += " that are. A problem with no feasible run has no figure."
    note += " On a logarithmic axis, 0 is drawn a decade below the least other error."
    kinds = {"-fronts": _FRONTS, "-diversity": _DIVERSITY}
    return [
        note,
        *(text for end, text in kinds.items() if any(p.name.endswith(end) for p in plots)),
    ]
