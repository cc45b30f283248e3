"""Run a paper's plan, and open its report with the published figures."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib import rc_context

from gravitate._base.checks import require, unknown, warn
from gravitate._evaluate.parallel import WorkersLike
from gravitate._evaluate.workers import worker_count
from gravitate.study._papers import bansal2018, giladi2020, gu2013, sun2016, zhang2018
from gravitate.study._papers.catalogue import PAPERS
from gravitate.study._papers.exhibits import Evidence, exhibits_section
from gravitate.study._papers.ranks import compare_ranks
from gravitate.study._papers.verdicts import compare
from gravitate.study._plan import READY, Cell, Plan, build_plan, override, read_keys
from gravitate.study._report.drawing import STYLE
from gravitate.study._report.page import write_report
from gravitate.study._report.sections import Section, experiment_section
from gravitate.study._report.tables import Table
from gravitate.study._results import Results
from gravitate.study._runner import run_plan
from gravitate.study._samples import experiments

#: A quick pass has this many runs, problems in each experiment, and evaluations at most.
QUICK_RUNS, QUICK_PROBLEMS, QUICK_EVALS = 2, 3, 100_000
EXHIBITS = {
    "gu2013": gu2013.EXHIBITS,
    "sun2016": sun2016.EXHIBITS,
    "bansal2018": bansal2018.EXHIBITS,
    "zhang2018": zhang2018.EXHIBITS,
    "giladi2020": giladi2020.EXHIBITS,
}


def reproduce_paper(
    name: str,
    folder: Path,
    runs: int | None,
    quick: bool,
    dim: int | None,
    data: Path | None,
    workers: WorkersLike,
    progress: bool,
) -> tuple[Path, list[Table]]:
    """Return the page, and the tables that sum it up."""
    if (name := name.lower()) not in PAPERS:
        raise ValueError(unknown("paper", name, PAPERS))
    if data is not None and name not in ("gu2013", "zhang2018"):
        raise ValueError(f"{name} needs no data.")
    changes: dict[str, Any] = {"runs": QUICK_RUNS} if quick else {}
    if runs is not None:
        changes["runs"] = runs
    if name == "zhang2018":
        changes["data_dir"] = data and data.expanduser().resolve()
        if data is None:
            warn(
                "Without --data, the CEC 2015 problems are an unofficial instance and get no "
                "verdicts."
            )
    sonar_data = None
    if name == "gu2013" and data is None:
        warn("Without --data FILE, the experiment on the Sonar data is skipped.")
    elif name == "gu2013" and data is not None:
        require("sklearn", "sklearn")
        from gravitate.study._papers import sonar

        sonar_data = sonar.read_sonar(data)
    keys = override(read_keys(READY[name])[0], changes)
    cells = [
        _with_least_runs(cell)
        for cell in build_plan(keys, READY[name].parent).cells
        if dim in (None, cell.case.problem.dim)
    ]
    if not cells:
        raise ValueError(f"{name} has no problem of dimension {dim}.")
    shortened = {
        (c.case.experiment, c.case.label) for c in cells if quick and c.case.max_evals > QUICK_EVALS
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / ("quick.db" if quick else "study.db")
    run_plan(Plan(keys, _shorten(cells) if quick else cells), path, workers, progress)

    results, paper = Results(path), PAPERS[name]
    found = list(experiments(results, 0.0))
    tally, figures = compare(name, found, shortened)
    opening = [Section("Published and measured", list(paper.notes), [tally, figures])]
    if sonar_data is not None:
        local = worker_count(workers if isinstance(workers, int) else -1)
        table = sonar.sonar_table(*sonar_data, folder, quick, local, progress)
        opening.append(Section("Feature selection", tables=[table]))
    for experiment in (each for each in found if each.name == "Table IX"):
        opening.append(Section("Published ranks", tables=compare_ranks(experiment, shortened)))
    summaries = [section.tables[0] for section in opening]
    evidence = Evidence(name, {each.name: each for each in found}, shortened)
    opening.insert(1, exhibits_section(EXHIBITS[name], evidence))
    if name == "giladi2020":
        opening.append(_all_together(evidence))
    return write_report(results, folder, paper.citation, opening=opening), summaries


def _all_together(evidence: Evidence) -> Section:
    """Return the tests of Giladi and Sintov's methods against CSGSA, across their budgets."""
    experiment = replace(evidence.joined(*giladi2020.EXPERIMENTS), name="All the methods together")
    with rc_context(STYLE):
        section = experiment_section(experiment, "csgsa", "median", room=0)
    return replace(section, notes=section.notes[:1], prefix="together-")


def _with_least_runs(cell: Cell) -> Cell:
    if cell.case.experiment != zhang2018.ORIGIN:
        return cell
    return replace(cell, runs=max(cell.runs, zhang2018.LEAST_ORIGIN_RUNS))


def _shorten(cells: list[Cell]) -> list[Cell]:
    kept, seen = [], dict[str, list[int]]()
    for cell in cells:
        cases = seen.setdefault(cell.case.experiment, [])
        if id(cell.case) not in cases:
            cases.append(id(cell.case))
        if len(cases) <= QUICK_PROBLEMS:
            case = replace(cell.case, max_evals=min(cell.case.max_evals, QUICK_EVALS))
            kept.append(replace(cell, case=case))
    return kept
