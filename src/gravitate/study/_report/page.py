"""Put a study's tables and figures on one page, and each in files of its own."""

import json
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import jinja2
from matplotlib import rc_context

from gravitate._base.checks import number, unknown
from gravitate._files.decoding import slug
from gravitate.study._report import latex
from gravitate.study._report.drawing import STYLE
from gravitate.study._report.sections import MAX_PLOTS, Section, experiment_section, plotted
from gravitate.study._results import Results
from gravitate.study._samples import experiments


def write_report(
    results: Results,
    folder: Path,
    title: str,
    baseline: str | None = None,
    floor: float = 0.0,
    average: str = "median",
    opening: Sequence[Section] = (),
) -> Path:
    floor, known = number("floor", floor, 0), list(dict.fromkeys(results.cells["method"]))
    if baseline is not None and baseline not in known:
        raise ValueError(unknown("baseline", baseline, known))
    folder.mkdir(parents=True, exist_ok=True)
    sections, room = list(opening), MAX_PLOTS
    with rc_context(STYLE):
        for experiment in experiments(results, floor):
            sections.append(experiment_section(experiment, baseline, average, room))
            room = max(room - len(plotted(experiment)), 0)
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
        finished=len(results.runs) - failures.sum(),
        planned=results.cells["planned"].sum(),
        failed=failures.sum(),
        failures=list(failures.items())[:50],
        plans=[(p.started, json.loads(p.versions), p.plan) for p in results.plans.itertuples()],
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
    return folder / "report.html"


def _write_files(sections: list[Section], folder: Path, title: str, floor: float) -> None:
    parts, numbers = [], count(1)
    for section in sections:
        prefix = "" if len(sections) == 1 else section.prefix
        if prefix is None:
            prefix = f"{next(numbers)}-{slug(section.title)}-"
        context = section.title if prefix else ""
        for table in section.tables:
            stem = prefix + table.name
            (folder / f"{stem}.csv").write_text(table.to_csv(), encoding="utf-8", newline="")
            source = latex.table_source(table, stem, context * (context != table.title))
            (folder / f"{stem}.tex").write_text(source, encoding="utf-8")
        pictures = {prefix + each.name: each for each in section.overview + section.plots}
        for stem, picture in pictures.items():
            (folder / f"{stem}.pdf").write_bytes(picture.pdf)
        notes = section.notes + section.plot_notes
        stems = [prefix + table.name for table in section.tables]
        captions = [(stem, picture.caption) for stem, picture in pictures.items()]
        parts.append(latex.section_source(section.title, notes, stems, captions))
    notes = [f"Errors below {floor:g} count as 0."] * bool(floor)
    (folder / "paper.tex").write_text(latex.paper_source(title, notes, parts), encoding="utf-8")
