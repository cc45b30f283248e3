"""`gravitate study`, `report` and `reproduce`: compare methods, and write up what was found."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from gravitate._base.user_code import anchored, is_reference
from gravitate._cli.shared import (
    DataDir,
    Scheduler,
    Seed,
    Var,
    When,
    Workers,
    check_outputs,
    open_workers,
)

#: The flags that go into a plan as they are.
_PLAIN_KEYS = "runs", "max_evals", "evals_per_dim", "target_error", "seed"


def study(
    plan: Annotated[
        str | None,
        Argument(help="A TOML plan, or a ready one such as bias-audit. Flags override its keys."),
    ] = None,
    methods: Annotated[
        list[str] | None, Option(help="Names from `gravitate list`, or FILE.py:NAME, with commas.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", help="A setting, or a grid: k=5,10,20. For each method that has it."),
    ] = None,
    suite: Annotated[list[str] | None, Option(help="Suites, with commas.")] = None,
    problems: Annotated[
        list[str] | None, Option(help="Problems, or FILE.py:FUNCTION, with commas.")
    ] = None,
    bounds: Annotated[str | None, Option(help="LOW:HIGH for the functions in files.")] = None,
    var: Var = None,
    when: When = None,
    objective: Annotated[
        list[str] | None, Option(help="Their output to minimise, if they return several by name.")
    ] = None,
    limit: Annotated[
        list[str] | None, Option(help="A limit on one of those outputs: 'stress<=250'.")
    ] = None,
    dim: Annotated[list[str] | None, Option(help="Dimensions, with commas.")] = None,
    runs: Annotated[int | None, Option(help="Runs of each method on each problem; 30.")] = None,
    max_evals: Annotated[float | None, Option(help="The budget of each run.")] = None,
    evals_per_dim: Annotated[float | None, Option(help="Or the budget for each variable.")] = None,
    target_error: Annotated[float | None, Option(help="The error that counts as success.")] = None,
    stop_at_target: Annotated[
        bool,
        Option("--stop-at-target", help="End each run at that error, and compare their speed."),
    ] = False,
    seed: Seed = None,
    data_dir: DataDir = None,
    out: Annotated[Path, Option(help="The study's file. It is resumed if it exists.")] = Path(
        "study.db"
    ),
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run methods x problems x dimensions x runs into one file, on all cores."""
    flags = dict(locals())
    from gravitate._api.typed_arguments import parse_settings, parse_value, split_commas
    from gravitate._base.checks import require
    from gravitate.study._plan import build_plan, override, read_keys
    from gravitate.study._runner import run_plan

    require("pandas", "study")
    check_outputs(out, inputs=[Path(plan) if plan else None])
    keys, folder = read_keys(plan) if plan else ({}, Path())
    own = _own_problem(bounds, var, when, objective, limit)
    # A file that a flag names is found from here, and not from the plan's folder.
    listed = [anchored(name, Path.cwd()) for name in split_commas(problems)]
    if own and not any(map(is_reference, listed)):
        flag = next(name for name in ("bounds", "var", "objective", "limit") if flags[name])
        raise ValueError(f"--{flag} applies only to --problems FILE.py:FUNCTION.")
    given = {key: flags[key] for key in _PLAIN_KEYS} | {
        "methods": [anchored(name, Path.cwd()) for name in split_commas(methods)],
        "settings": parse_settings(settings, grids=True),
        "suites": split_commas(suite),
        "problems": [{"name": n, **own} if own and is_reference(n) else n for n in listed],
        "dims": [*map(parse_value, split_commas(dim))],
        "stop_at_target": stop_at_target or None,
        "data_dir": data_dir and data_dir.resolve(),
    }
    given = {key: value for key, value in given.items() if value not in (None, [], {})}
    built = build_plan(override(keys, given), folder)
    with open_workers(workers, scheduler, default=-1) as pool:
        made, failed = run_plan(built, out, pool, progress=True)
    _print_outcome(out)
    print(f"Made {made:,} runs. For the full report: gravitate report {out}")
    if 0 < failed == made:
        raise Exit(1)


def _own_problem(
    bounds: str | None,
    variables: list[str] | None,
    conditions: list[str] | None,
    objectives: list[str] | None,
    limits: list[str] | None,
) -> dict[str, Any]:
    """Return the keys that the flags give to each of the user's functions."""
    from gravitate._api.typed_arguments import parse_bounds, parse_space

    if bounds and variables:
        raise ValueError("Give either --var or --bounds.")
    objective, *others = objectives or [""]
    if others:
        raise ValueError("--objective is given twice. For a front, write a plan with objectives.")
    keys: dict[str, Any] = {"objective": objective, "limits": limits, "when": conditions}
    if parse_space(variables, conditions):
        keys["bounds"] = dict(text.split("=", 1) for text in variables or ())
    elif bounds:
        pairs = parse_bounds(bounds, None)
        keys["bounds"] = pairs[0] if len(pairs) == 1 else pairs
    return {key: value for key, value in keys.items() if value}


def _print_outcome(path: Path) -> None:
    from gravitate.study._report import comparisons
    from gravitate.study._results import Results
    from gravitate.study._samples import experiments

    makers = comparisons.feasibility, comparisons.evaluations, comparisons.medians, comparisons.bias
    for experiment in experiments(Results(path), 0.0):
        for make in makers:
            if table := make(experiment):
                print(*filter(None, [experiment.name, table.to_text()]), sep=": ", end="\n\n")
                if table.name == "bias":
                    print(table.note.rpartition(";")[0], end=".\n\n")


def report(
    study: Annotated[
        Path, Argument(help="The file that `gravitate study` wrote, or a checkpoint.")
    ],
    out: Annotated[
        Path | None, Option(help="The folder for the page and its tables; STUDY-report.")
    ] = None,
    baseline: Annotated[
        str | None, Option(help="The method to test the others against; the first.")
    ] = None,
    floor: Annotated[float, Option(help="Count smaller errors as 0.")] = 0.0,
    curves: Annotated[
        str, Option(help="median: each curve is the median run, with quartiles. Or mean.")
    ] = "median",
    export: Annotated[
        str | None, Option(help="ioh: also write the curves in IOHprofiler's format.")
    ] = None,
) -> None:
    """Write a study's tables, tests and figures, or the page that explains a run's checkpoint."""
    import gravitate.study
    from gravitate._files.checkpoints.inspection import is_checkpoint

    options = {"baseline": baseline, "floor": floor, "curves": curves, "export": export}
    if not is_checkpoint(study):
        print(gravitate.study.report(study, out, **options))  # type: ignore[arg-type]
        return
    from gravitate._explain.explanation import explain

    for name, value in options.items():
        if value not in (None, 0, "median"):
            raise ValueError(f"--{name} is for a study, and {study} is the checkpoint of one run.")
    found, page = explain(study), out or study.with_name(f"{study.stem}-report")
    page = page if page.suffix == ".html" and not page.is_dir() else page / "report.html"
    page.parent.mkdir(parents=True, exist_ok=True)
    check_outputs(page, inputs=[study])
    print(found.save(page))


def reproduce(
    paper: Annotated[str, Argument(help="gu2013, sun2016, bansal2018, zhang2018 or giladi2020.")],
    runs: Annotated[int | None, Option(help="Runs for each cell, in place of the paper's.")] = None,
    quick: Annotated[
        bool,
        Option("--quick", help="2 runs, 3 problems an experiment, 100,000 evaluations at most."),
    ] = False,
    dim: Annotated[int | None, Option(help="Only the problems of this dimension.")] = None,
    data: Annotated[
        Path | None,
        Option(
            "--data", "--data-dir", help="Sonar's file for gu2013; CEC 2015's folder for zhang2018."
        ),
    ] = None,
    out: Annotated[Path | None, Option(help="The folder for the study and report; PAPER.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Rerun a paper, and put its figures beside the measured ones. It resumes if stopped."""
    from gravitate.study._api import require_reporting

    require_reporting()
    from gravitate.study._papers.reproduce import reproduce_paper

    with open_workers(workers, scheduler, default=-1) as pool:
        page, tables = reproduce_paper(
            paper, out or Path(paper.lower()), runs, quick, dim, data, pool, progress=True
        )
    for table in tables:
        print(table.to_text(), end="\n\n")
    print(page)
