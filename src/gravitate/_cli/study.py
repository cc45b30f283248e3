"""`gravitate study`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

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
    from gravitate._api.typed_arguments import split_commas
    from gravitate._api.typed_settings import parse_settings, parse_value
    from gravitate._base.checks import require
    from gravitate.study._plan import build_plan, override, read_keys
    from gravitate.study._runner import run_plan

    require("pandas", "study")
    check_outputs(out, inputs=[Path(plan) if plan else None])
    keys, folder = read_keys(plan) if plan else ({}, Path())
    own = _own_problem(bounds, var, when, objective or [], limit)
    flags: dict[str, Any] = {
        "methods": [_anchored(name) for name in split_commas(methods)],
        "settings": parse_settings(settings or [], grids=True),
        "suites": split_commas(suite),
        "problems": [_problem(name, own) for name in split_commas(problems)],
        "dims": [parse_value(text) for text in split_commas(dim)],
        "runs": runs,
        "max_evals": max_evals,
        "evals_per_dim": evals_per_dim,
        "target_error": target_error,
        "stop_at_target": stop_at_target or None,
        "seed": seed,
        "data_dir": data_dir and data_dir.resolve(),
    }
    if own and not any(isinstance(problem, dict) for problem in flags["problems"]):
        flag = "bounds" if bounds else "var" if var else "objective" if objective else "limit"
        raise ValueError(f"--{flag} applies only to --problems FILE.py:FUNCTION.")
    given = {key: value for key, value in flags.items() if value not in (None, [], {})}
    built = build_plan(override(keys, given), folder)
    with open_workers(workers, scheduler, default=-1) as pool:
        made, failed = run_plan(built, out, pool, progress=True)
    _print_outcome(out)
    print(f"Made {made:,} runs. For the full report: gravitate report {out}")
    raise Exit(int(0 < failed == made))


def _anchored(name: str) -> str:
    """A file named by a flag is found from here, not from the plan's folder."""
    from gravitate._base.user_code import is_reference

    return str(Path(name).expanduser().absolute()) if is_reference(name) else name


def _own_problem(
    bounds: str | None,
    variables: list[str] | None,
    conditions: list[str] | None,
    objectives: list[str],
    limits: list[str] | None,
) -> dict[str, Any]:
    """Return the keys that the flags give to each of the user's functions."""
    from gravitate._api.typed_arguments import parse_bounds, parse_variables

    if bounds and variables:
        raise ValueError("Give either --var or --bounds.")
    if conditions and not variables:
        raise ValueError("--when names variables, so declare them with --var.")
    if len(objectives) > 1:
        raise ValueError("--objective is given twice. For a front, write a plan with objectives.")
    keys: dict[str, Any] = {"objective": "".join(objectives), "limits": limits, "when": conditions}
    if bounds:
        pairs = parse_bounds(bounds, None)
        keys["bounds"] = pairs[0] if len(pairs) == 1 else pairs
    if variables and parse_variables(variables):
        keys["bounds"] = dict(text.split("=", 1) for text in variables)
    return {key: value for key, value in keys.items() if value}


def _problem(name: str, own: dict[str, Any]) -> Any:
    from gravitate._base.user_code import is_reference

    return {"name": _anchored(name), **own} if own and is_reference(name) else _anchored(name)


def _print_outcome(path: Path) -> None:
    from gravitate.study._report import comparisons, designs
    from gravitate.study._results import Results
    from gravitate.study._samples import experiments

    makers = designs.feasibility, comparisons.evaluations, comparisons.medians, comparisons.bias
    for experiment in experiments(Results(path), 0.0):
        for table in filter(None, (make(experiment) for make in makers)):
            print(f"{experiment.name}: " * bool(experiment.name) + table.to_text(), end="\n\n")
            if table.name == "bias":
                print(table.note.rpartition(";")[0] + ".", end="\n\n")
