"""Choose a study's tables and figures. Put them on one page, and each in files of its own."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from matplotlib import rc_context

from gravitate._base.checks import number, unknown
from gravitate._base.display import TEMPLATES
from gravitate._files.files import slug
from gravitate.study._report import comparisons, figures, latex
from gravitate.study._report.drawing import (
    STYLE,
    Grid,
    Looks,
    Picture,
    grids,
    looks,
    picture,
    swatch,
)
from gravitate.study._report.tables import Table
from gravitate.study._results import Results
from gravitate.study._samples import Experiment, Row, experiments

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


def write_report(
    results: Results,
    folder: Path,
    title: str,
    baseline: str | None = None,
    floor: float = 0.0,
    average: str = "median",
    opening: Sequence[Section] = (),
) -> Path:
    floor, known = number("floor", floor, 0), list(results.cells["method"].unique())
    if baseline is not None and baseline not in known:
        raise ValueError(unknown("baseline", baseline, known))
    folder.mkdir(parents=True, exist_ok=True)
    sections, room = list(opening), MAX_PLOTS
    with rc_context(STYLE):
        for experiment in experiments(results, floor):
            sections.append(experiment_section(experiment, baseline, average, room))
            room = max(room - len(_plotted(experiment)), 0)
    _write_files(sections, folder, title, floor)
    failures = results.runs.groupby(["method", "problem", "failure"], sort=False).size()
    page = TEMPLATES.get_template("study/_report/report.html").render(
        title=title,
        sections=sections,
        floor=floor,
        finished=len(results.runs) - failures.sum(),
        planned=results.cells["planned"].sum(),
        failed=failures.sum(),
        failures=list(failures.items())[:50],
        plans=[(p.started, json.loads(p.versions), p.plan) for p in results.plans.itertuples()],
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder / "report.html"


def _write_files(sections: list[Section], folder: Path, title: str, floor: float) -> None:
    lines, numbers = [f"Errors below {floor:g} count as 0."] if floor else [], count(1)
    for section in sections:
        prefix = "" if len(sections) == 1 else section.prefix
        if prefix is None:
            prefix = f"{next(numbers)}-{slug(section.title)}-"
        stems, captions = [], {}
        for table in section.tables:
            stems.append(stem := prefix + table.name)
            (folder / f"{stem}.csv").write_text(table.to_csv(), "utf-8", newline="")
            source = latex.table_source(table, stem, section.title if prefix else "")
            (folder / f"{stem}.tex").write_text(source, "utf-8")
        for name, caption, _, pdf in section.overview + section.plots:
            captions[prefix + name] = caption
            (folder / f"{prefix}{name}.pdf").write_bytes(pdf)
        notes = section.notes + section.plot_notes
        lines += latex.section_source(section.title, notes, stems, [*captions.items()])
    (folder / "paper.tex").write_text(latex.paper_source(title, lines), "utf-8")


def experiment_section(
    experiment: Experiment, baseline: str | None, average: str, room: int
) -> Section:
    """Return its section, with plots of up to `room` problems."""
    found = grids(experiment)
    styles = looks(experiment.methods, found)
    section = Section(experiment.name or "Results", [_budgets(experiment)])
    section.legend = {method: swatch(look) for method, look in styles.items()}
    chosen = baseline if baseline in experiment.methods else experiment.methods[0]
    duels, ranking = comparisons.duels(experiment, chosen), comparisons.ranking(experiment)
    tables = (
        comparisons.bias(experiment),
        comparisons.feasibility(experiment),
        comparisons.evaluations(experiment),
        comparisons.results(experiment, chosen, duels),
        comparisons.medians(experiment),
        ranking and ranking[0],
        comparisons.across_problems(experiment, chosen),
        *comparisons.tests(experiment, chosen, duels),
        comparisons.summary(experiment),
        comparisons.running_times(experiment),
        comparisons.complexity(experiment),
        *comparisons.best_designs(experiment),
    )
    section.tables = [table for table in tables if table]
    if ranking:
        ranks = dict(zip(experiment.methods, ranking[1].mean_ranks[:, None], strict=True))
        drawn = figures.grid_figures(found, styles, ranks, "All problems", "Mean rank", "mean")
        for name, figure in drawn:
            caption = f"The mean rank against {name}. Lower is better."
            section.overview.append(picture(f"ranks-{slug(name)}", caption, figure, False))
        diagram = figures.critical_difference(experiment.methods, ranking[1], styles)
        caption = "Bars join methods whose mean ranks are within the critical difference, CD."
        section.overview.append(picture("ranks", caption, diagram))
    if targets := figures.targets_reached(experiment, styles, figures.adaptive_targets):
        caption = "51 targets for each problem, from a typical first result to the best of any run."
        section.overview.append(picture("adaptive-targets", caption, targets))
    if targets := figures.targets_reached(experiment, styles):
        caption = "51 target errors, evenly spread over the ten decades below 100."
        section.overview.append(picture("targets", caption, targets))
    rows = _plotted(experiment)
    for index, row in enumerate(rows[:room], start=1):
        section.plots += _plots(index, row, found, styles, average)
    if section.plots:
        section.plot_notes = _plot_notes(section.plots, rows, found, average)
    if len(rows) > room:
        section.notes.append(f"A report plots only its first {MAX_PLOTS} problems.")
    return section


def _plotted(experiment: Experiment) -> list[Row]:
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


def _has_curves(row: Row, found: list[Grid]) -> bool:
    """If every method is in a grid, the grids' figures come alone."""
    return bool(set(row.finished).difference(*(grid.points for grid in found)))


def _plots(
    index: int, row: Row, found: list[Grid], styles: Looks, average: str
) -> Iterator[Picture]:
    name, has_curves = f"{index}-{slug(row.problem)}-{row.dim}d", _has_curves(row, found)
    if has_curves:
        yield picture(name, row.title, figures.convergence_and_boxes(row, styles, average))
    measure = "Evaluations to target" if row.goes_by_evaluations else figures.score_name(row)
    runs = {method: row.measures(method) for method in row.finished}
    drawn = figures.grid_figures(found, styles, runs, row.title, measure, average)
    for place, (settings, figure) in enumerate(drawn):
        own_name = f"{name}-{slug(settings)}" if has_curves or place else name
        yield picture(own_name, f"{row.title}, against {settings}", figure, False)
    if fronts := figures.fronts(row, styles):
        yield picture(f"{name}-fronts", f"{row.title}: the fronts", fronts)
    if has_curves and index <= MAX_DIVERSITY_PLOTS and (spread := figures.diversity(row, styles)):
        yield picture(f"{name}-diversity", f"{row.title}: diversity", spread)


def _plot_notes(
    plots: list[Picture], rows: list[Row], found: list[Grid], average: str
) -> list[str]:
    note = f"Each line is {_AVERAGES[average]}."
    if any(_has_curves(row, found) for row in rows):
        note += " The boxes show what the runs are compared by."
    if any(row.goes_by_evaluations for row in rows):
        note += " Where runs stopped at the target, a miss is drawn as the largest budget."
    if any(row.has_infeasible_runs for row in rows):
        note += (
            f" A line starts once {'all' if average == 'mean' else 'half'} of its runs are "
            "feasible, and a box has only those that are. A problem with no feasible run has no "
            "figure."
        )
    note += " On a logarithmic axis, 0 is drawn a decade below the least other error."
    kinds = {"-fronts": _FRONTS, "-diversity": _DIVERSITY}
    return [note, *(kinds[end] for end in kinds if any(p.name.endswith(end) for p in plots))]
