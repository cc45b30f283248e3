"""Run a paper's plan, and open its report with the published figures."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib import rc_context

from gravitate._base.checks import check_keys, require, warn
from gravitate._evaluate.parallel import WorkersLike
from gravitate._evaluate.workers import worker_count
from gravitate._files.files import slug
from gravitate.study._papers import bansal2018, giladi2020, gu2013, sun2016, zhang2018
from gravitate.study._papers.evidence import Evidence, ResultsTable
from gravitate.study._papers.published import side_by_side, verdicts
from gravitate.study._plan import READY, Cell, Plan, build_plan, override, read_keys
from gravitate.study._report.drawing import STYLE, picture
from gravitate.study._report.page import Section, experiment_section, write_report
from gravitate.study._report.tables import Table
from gravitate.study._results import Results
from gravitate.study._runner import run_plan
from gravitate.study._samples import experiments

#: A quick pass has this many runs, problems in each experiment, and evaluations at most.
QUICK_RUNS, QUICK_PROBLEMS, QUICK_EVALS = 2, 3, 100_000
PAPERS = {
    each.PAPER.name: each.PAPER for each in (gu2013, sun2016, bansal2018, zhang2018, giladi2020)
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
    check_keys("paper", [name := name.lower()], PAPERS)
    changes: dict[str, Any] = {}
    if quick or runs is not None:
        changes["runs"] = QUICK_RUNS if runs is None else runs
    sonar_data = None
    if data is None:
        if name == "gu2013":
            warn("Without --data FILE, the experiment on the Sonar data is skipped.")
        elif name == "zhang2018":
            warn("Without --data, the CEC 2015 problems are unofficial and get no verdicts.")
    elif name == "gu2013":
        require("sklearn", "sklearn")
        from gravitate.study._papers import sonar

        sonar_data = sonar.read_sonar(data)
    elif name == "zhang2018":
        changes["data_dir"] = data.expanduser().resolve()
    else:
        raise ValueError(f"{name} needs no data.")
    keys = override(read_keys(READY[name])[0], changes)
    cells, shortened = _choose(build_plan(keys, READY[name].parent), dim, quick)
    if not cells:
        raise ValueError(f"{name} has no problem of dimension {dim}.")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / ("quick.db" if quick else "study.db")
    run_plan(Plan(keys, cells), path, workers, progress)

    results, paper = Results(path), PAPERS[name]
    evidence = Evidence(paper, {each.name: each for each in experiments(results, 0.0)}, shortened)
    opening = [Section("Published and measured", [*paper.notes], verdicts(evidence))]
    if sonar_data:
        local = worker_count(workers if isinstance(workers, int) else -1)
        table = sonar.sonar_table(*sonar_data, folder, quick, local, progress)
        opening.append(Section("Feature selection", tables=[table]))
    if "Table IX" in evidence.experiments:
        opening.append(Section("Published ranks", tables=zhang2018.compare_ranks(evidence)))
    summaries = [section.tables[0] for section in opening]
    with rc_context(STYLE):
        opening.insert(1, _exhibits(evidence))
        if name == "giladi2020":  # The tests of its methods against CSGSA, across their budgets.
            together = replace(
                evidence.joined(*giladi2020.EXPERIMENTS), name="All the methods together"
            )
            section = experiment_section(together, "csgsa", "median", room=0)
            opening.append(replace(section, notes=section.notes[:1], prefix="together-"))
    return write_report(results, folder, paper.citation, opening=opening), summaries


def _choose(plan: Plan, dim: int | None, quick: bool) -> tuple[list[Cell], set[tuple[str, str]]]:
    """Return the cells to run, and the experiment and problem of those whose budget is cut."""
    cells, shortened = [], set()
    seen = defaultdict(set)
    for cell in plan.cells:
        case, runs = cell.case, cell.runs
        if dim not in (None, case.problem.dim):
            continue
        seen[case.experiment].add(id(case))
        if quick and len(seen[case.experiment]) > QUICK_PROBLEMS:
            continue
        if quick and case.max_evals > QUICK_EVALS:
            shortened.add((case.experiment, case.label))
            case = replace(case, max_evals=QUICK_EVALS)
        if case.experiment == zhang2018.ORIGIN:
            runs = max(runs, zhang2018.LEAST_ORIGIN_RUNS)
        cells.append(Cell(case, cell.entrant, runs))
    return cells, shortened


def _exhibits(evidence: Evidence) -> Section:
    """Return a list of the paper's tables and figures, followed by those that the runs give."""
    index = Table("contents", "The paper's tables and figures", "", ["Number", "Content", "Here"])
    section = Section("By the paper's numbers", tables=[index], prefix="")
    if evidence.shortened:
        section.notes.append("Some budgets were cut, so these figures are not those of the paper.")
    for number, (content, source) in evidence.paper.exhibits.items():
        if isinstance(source, str):
            index.rows.append([number, content, source])
            continue
        files, label = [], number.split()[-1] if number else content.split(",")[0]
        title = f"Paper's {number}: {content}" if number else content
        made = (
            side_by_side(evidence, label, source)
            if isinstance(source, ResultsTable)
            else source(evidence)
        )
        if not isinstance(made, Table):
            for detail, figure in made:
                drawn = picture(
                    slug(f"{label} {detail}"), f"{title} {detail}".strip(), figure, False
                )
                section.overview.append(drawn)
                files.append(f"{drawn.name}.pdf")
        elif made.rows:
            made.name, made.title = f"table-{slug(label)}", title
            section.tables.append(made)
            files.append(f"{made.name}.csv")
        here = "Its runs have not been made. Run it without --quick and --dim."
        if files:
            here = f"Below, and in {files[0]}{' and others' if files[1:] else ''}."
        index.rows.append([number or None, content, here])
    return section
