"""Put a study's tables and figures on one page, and each in files of its own."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from gravitate._base.checks import number, unknown
from gravitate._base.text.decoding import slug
from gravitate.study import _comparisons as comparisons
from gravitate.study import _figures as figures
from gravitate.study import _latex as latex
from gravitate.study._results import Results
from gravitate.study._samples import Experiment, experiments
from gravitate.study._tables import Table

#: Problems beyond this many have their tables but no plots, to keep the page usable.
MAX_PLOTS = 200
_PLOTS_NOTE = (
    "Each problem's figure has the median run with a band between the quartiles, and a box plot of "
    "the final results. Where runs stopped at the target, the boxes show the evaluations that they "
    "needed, with the whole budget for a miss. On a logarithmic axis, 0 is drawn a decade below "
    "the least other error."
)


class Picture(NamedTuple):
    #: The stem of its file.
    name: str
    caption: str
    #: For the page, whose legend serves all its figures, and for a paper.
    image: str
    pdf: bytes


@dataclass
class Section:
    title: str
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    #: The figures of the whole experiment, and one for each problem.
    overview: list[Picture] = field(default_factory=list)
    plots: list[Picture] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)


def write_report(
    results: Results,
    folder: Path,
    title: str,
    baseline: str | None = None,
    floor: float = 0.0,
    opening: Sequence[Section] = (),
) -> Path:
    floor, known = number("floor", floor, 0), list(dict.fromkeys(results.cells["method"]))
    if baseline is not None and baseline not in known:
        raise ValueError(unknown("baseline", baseline, known))
    folder.mkdir(parents=True, exist_ok=True)
    sections, room = list(opening), MAX_PLOTS
    with rc_context(figures.STYLE):
        for experiment in experiments(results, floor):
            sections.append(_section(experiment, baseline, room))
            room -= len(sections[-1].plots)
    _write_files(sections, folder, title, floor)
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    failures = results.runs.groupby(["method", "problem", "failure"], sort=False).size()
    page = environment.get_template("report.html").render(
        title=title,
        sections=sections,
        floor=floor,
        plots_note=_PLOTS_NOTE,
        finished=len(results.runs) - failures.sum(),
        planned=results.cells["planned"].sum(),
        failed=failures.sum(),
        failures=list(failures.items())[:50],
        plans=[(p.started, json.loads(p.versions), p.plan) for p in results.plans.itertuples()],
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder / "report.html"


def _section(experiment: Experiment, baseline: str | None, room: int) -> Section:
    palette = figures.colours(experiment.methods)
    section = Section(experiment.name or "Results", legend=palette)
    budgets = sorted({row.max_evals for row in experiment.rows})
    section.notes.append(
        f"Budget: {' or '.join(f'{budget:,}' for budget in budgets)} evaluations a run."
    )
    if audit := comparisons.bias(experiment):
        section.tables.append(audit)
    if evaluations := comparisons.evaluations(experiment):
        section.tables.append(evaluations)
    chosen = baseline if baseline in experiment.methods else experiment.methods[0]
    duels = comparisons.duels(experiment, chosen)
    section.tables += (
        comparisons.results(experiment, chosen, duels),
        comparisons.medians(experiment),
    )
    if ranking := comparisons.ranking(experiment):
        section.tables.append(ranking[0])
        diagram = figures.critical_difference(experiment.methods, ranking[1], palette)
        caption = "Bars join methods whose mean ranks are within the critical difference, CD."
        section.overview.append(_picture("ranks", caption, diagram))
    if duels:
        section.tables += comparisons.tests(experiment, chosen, duels)
    section.tables.append(comparisons.summary(experiment))
    if shares := figures.targets_reached(experiment, palette):
        section.overview.append(
            _picture(
                "targets", "51 target errors, evenly spread over the ten decades below 100.", shares
            )
        )
    rows = [row for row in experiment.rows if any(row.samples.values())]
    for index, row in enumerate(rows[:room], start=1):
        name, caption = f"{index}-{slug(row.problem)}-{row.dim}d", f"{row.problem}, D = {row.dim}"
        section.plots.append(_picture(name, caption, figures.convergence_and_boxes(row, palette)))
    if len(rows) > room:
        section.notes.append(f"A report plots only its first {MAX_PLOTS} problems.")
    return section


def _picture(name: str, caption: str, figure: Figure) -> Picture:
    image = "data:image/svg+xml;base64," + base64.b64encode(figures.to_svg(figure)).decode()
    return Picture(f"figure-{name}", caption, image, figures.to_pdf(figure))


def _write_files(sections: list[Section], folder: Path, title: str, floor: float) -> None:
    parts = []
    for index, section in enumerate(sections, start=1):
        prefix, context = f"{index}-{slug(section.title)}-", section.title
        if len(sections) == 1:
            prefix = context = ""
        for table in section.tables:
            stem = prefix + table.name
            (folder / f"{stem}.csv").write_text(table.to_csv(), encoding="utf-8", newline="")
            source = latex.table_source(table, stem, context * (context != table.title))
            (folder / f"{stem}.tex").write_text(source, encoding="utf-8")
        pictures = {prefix + each.name: each for each in section.overview + section.plots}
        for stem, picture in pictures.items():
            (folder / f"{stem}.pdf").write_bytes(picture.pdf)
        notes = section.notes + [_PLOTS_NOTE] * bool(section.plots)
        stems = [prefix + table.name for table in section.tables]
        captions = [(stem, picture.caption) for stem, picture in pictures.items()]
        parts.append(latex.section_source(section.title, notes, stems, captions))
    notes = [f"Errors below {floor:g} count as 0."] * bool(floor)
    (folder / "paper.tex").write_text(latex.paper_source(title, notes, parts), encoding="utf-8")
