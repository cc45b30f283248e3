"""`gravitate run`"""

import re
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

from gravitate._cli.config import HOME
from gravitate._cli.shared import (
    PAGE_START,
    Config,
    DataDir,
    Json,
    Limit,
    Report,
    Scheduler,
    Seed,
    Var,
    When,
    Workers,
    check_earlier_output,
    check_outputs,
    open_workers,
    print_json,
    prints_to_stderr,
    reader_may_leave,
)


def run(
    context: Context,
    objective: Annotated[
        list[str],
        Argument(
            metavar="PROBLEM | FILE.py:FUNCTION | -- PROGRAM ARGS...",
            help="A built-in problem, a Python function, or a command with {name} in it.",
        ),
    ],
    dim: Annotated[int | None, Option(min=1, help="The count of variables.")] = None,
    bounds: Annotated[
        str | None, Option(help="LOW:HIGH for all variables, or one for each, with commas.")
    ] = None,
    var: Var = None,
    when: When = None,
    x0: Annotated[
        list[str] | None,
        Option(help="A starting point: 1,2,3 or rate=0.1,kind=a. It allows open ends: size=0:"),
    ] = None,
    outputs: Annotated[
        list[str] | None,
        Option(
            "--objective",
            help="The output to minimise, of several that are named: mass, or life:max. "
            "Give two to five for the front of their trade-offs.",
        ),
    ] = None,
    limit: Limit = None,
    method: Annotated[str, Option(help="A name from `gravitate list`, or FILE.py:CLASS.")] = "auto",
    settings: Annotated[
        list[str] | None, Option("--set", help="A setting of the method: population=60.")
    ] = None,
    max_evals: Annotated[
        float | None,
        Option(help="The points to evaluate, or else auto ends on convergence."),
    ] = None,
    max_time: Annotated[float | None, Option(help="The most seconds to run for.")] = None,
    target: Annotated[float | None, Option(help="Stop at a value this good.")] = None,
    noisy: Annotated[
        bool, Option("--noisy", help="The same point gives different values.")
    ] = False,
    patience: Annotated[
        int | None, Option(help="Stop after this many evaluations without a gain.")
    ] = None,
    tol: Annotated[float, Option(help="End once the value has converged to within this.")] = 0.0,
    seed: Seed = None,
    maximize: Annotated[bool, Option("--maximize", help="Seek the greatest value.")] = False,
    batch: Annotated[bool, Option("--batch", help="The function takes many points.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    asynchronous: Annotated[
        bool, Option("--async", help="Give a worker its next point as soon as it is free.")
    ] = False,
    on_error: Annotated[
        str | None,
        Option(
            help="raise or skip. By default a program's failures are skipped, a function's not."
        ),
    ] = None,
    timeout: Annotated[float | None, Option(help="The most seconds for one evaluation.")] = None,
    folder: Annotated[
        Path | None, Option(help="Run each evaluation of a program in its own copy of this folder.")
    ] = None,
    template: Annotated[
        list[str] | None, Option(help="A file of that folder in which to fill in each {name}.")
    ] = None,
    results: Annotated[
        list[str] | None, Option(help="A file that the program writes there, with its outputs.")
    ] = None,
    read: Annotated[
        list[str] | None,
        Option(help="Find an output by a regular expression: 'mass=TOTAL MASS +(\\S+)'."),
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(help="Save the run here, and carry on from it if it exists.")
    ] = None,
    log: Annotated[Path | None, Option(help="Append every evaluation to this CSV file.")] = None,
    known: Annotated[
        Path | None, Option(help="A log of earlier evaluations, to use and not to repeat.")
    ] = None,
    data_dir: DataDir = None,
    max_points: Annotated[
        int | None, Option(min=1, help="The most points of a front: by default 100.")
    ] = None,
    out: Annotated[Path | None, Option(help="Write the front to this CSV file.")] = None,
    plot: Annotated[
        Path | None, Option(help="Draw the convergence curve, or the front, to this file.")
    ] = None,
    animate: Annotated[
        Path | None, Option(help="With two variables, show each batch in this GIF file.")
    ] = None,
    progress: Annotated[
        bool, Option("--progress", help="Show progress even if standard error is no terminal.")
    ] = False,
    report: Report = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Minimise a built-in problem, a Python function or an external program, or find a front."""
    flags = dict(locals())
    from gravitate._api.minimize import minimize, optimize
    from gravitate._api.pareto import find_front, pareto
    from gravitate._api.plotting import Animation, check_plot_path, plot_convergence, plot_front
    from gravitate._api.typed_arguments import (
        parse_limits,
        parse_objectives,
        parse_point,
        parse_space,
    )
    from gravitate._base.checks import positive
    from gravitate._base.columns import variable_names
    from gravitate._base.user_code import is_reference
    from gravitate._cli import objectives as given
    from gravitate._cli import printing
    from gravitate._evaluate.case_folder import CaseFolder
    from gravitate._evaluate.program import Program
    from gravitate._evaluate.program_outputs import OutputFinder
    from gravitate._evaluate.shared_folder import SharedFolder
    from gravitate._evaluate.slots import Slots
    from gravitate._run.front import DEFAULT_POINTS
    from gravitate._run.result import Front
    from gravitate.problems import Problem

    def refuse(names: str, reason: str) -> None:
        for name in names.split():
            if flags[name] is not None and flags[name] is not False:
                raise ValueError(f"--{name.replace('_', '-')} {reason}")

    patterns = given.read_patterns(read)
    if len(patterns) > 1 and not outputs:
        raise ValueError(f"Say with --objective which of {', '.join(patterns)} to optimise.")
    aims, limits = parse_objectives(outputs or [*patterns]), parse_limits(limit)
    if not aims:
        refuse("limit", "needs --objective, to name the output to optimise.")
    is_program = bool(var) and not (len(objective) == 1 and is_reference(objective[0]))
    space: Any = parse_space(var, when, as_text=is_program)
    if space:
        refuse("bounds dim", "does not go with --var: give either --var, or --bounds and --dim.")
    if not is_program:
        refuse("folder template results read", "applies to an external program only.")
    if not folder:
        refuse("template results", "names a file of --folder, so give that too.")
    names = objective[0], method
    inputs = [Path(name.rpartition(":")[0]).expanduser() for name in names if is_reference(name)]
    options: dict[str, Any] = {}
    status = 0
    with prints_to_stderr() if as_json else nullcontext(), ExitStack() as stack:
        pool = stack.enter_context(open_workers(workers, scheduler, default=1))
        fun: Callable[..., Any]
        if is_program:
            refuse("batch", "does not apply, as a program takes one point at a time.")
            fun = program = Program(
                objective,
                Slots(space),
                None if timeout is None else positive("--timeout", timeout),
                OutputFinder((*aims | limits,), patterns),
                CaseFolder.read(folder, template or [], results or []) if folder else None,
                context.meta.get(HOME),
            )
            inputs += program.named_files()
            precisions = program.check_command(space)
            # It keeps its own time.
            options = {"on_error": on_error or "skip", "timeout": None, "precisions": precisions}
            if not folder and (scheduler or pool > 1):
                written = {path.resolve() for path in (log, checkpoint, report) if path}
                program.shared = SharedFolder(program.folder, written, 1 if scheduler else pool)
            if not scheduler:
                program.check_installed()
                pool = stack.enter_context(ThreadPoolExecutor(pool))
                stack.callback(program.processes.close)
        else:
            fun, space = given.read_function(objective, space, dim, bounds, data_dir)
        check_outputs(plot, animate, log, checkpoint, out, report, inputs=[config, *inputs])
        check_outputs(plot, animate, checkpoint, out, report, inputs=[known])
        check_earlier_output(report, PAGE_START)
        if plot:
            check_plot_path(plot)
        for picture in (plot, animate):
            if picture and folder and picture.resolve().is_relative_to(folder.resolve()):
                check_earlier_output(picture, "GIF8|(?s:.*Matplotlib)")
        own = fun.arguments if isinstance(fun, Problem) else {}
        aims = aims or given.own_objectives(own)
        maximize = maximize or "max" in aims.values()
        if is_front := len(aims) > 1:
            reason = "does not apply to a front, which several --objective flags ask for."
            refuse("target patience animate", reason)
            refuse("maximize", "is for one objective. Of several, write each as life:max.")
            check_earlier_output(out, "".join(f".*?{re.escape(name)}" for name in aims))
            objectives = own.get("objectives", aims)
            options |= {"objectives": objectives, "max_points": max_points or DEFAULT_POINTS}
        else:
            refuse("out max_points", "is for a front: give --objective two to five times.")
            options |= {"objective": next(iter(aims), None), "maximize": maximize}
        if animation := animate and Animation(animate, space, maximize):
            options |= {"recorders": [animation], "callback": animation.end_batch}
        name = getattr(fun, "name", None)
        has_lines = progress and not sys.stderr.isatty()
        watch = printing.Watch(
            config.stem if config else name or Path(objective[0]).name, has_lines, report
        )
        options |= {
            "bounds": space,
            "integrality": own.get("integrality"),
            "method": given.read_method(method, settings),
            "x0": [parse_point(text, space) for text in x0] if x0 else None,
            "limits": {**own.get("limits", {}), **limits},
            "workers": pool,
            "progress": sys.stderr.isatty(),
            "watcher": watch if has_lines or report else None,
        }
        # Any other flag that has an argument's name is passed on as it is.
        known_names = signature(pareto if is_front else minimize).parameters
        passed = {key: flags[key] for key in flags.keys() & known_names if flags[key] is not None}
        try:
            result = (find_front if is_front else optimize)(fun, **passed | options)
        except BaseException as error:
            if not hasattr(error, "partial_result"):
                raise
            result, status = error.partial_result, printing.report_error(error)
    if bounds and dim is None and len(space) == 1 and status != 2:  # Wrong input gets one line.
        print(f"Took one variable in {bounds}. For more, add --dim.", file=sys.stderr)
    watch.write_page(result)
    variables = variable_names([*space] if isinstance(space, dict) else None, len(space))
    with reader_may_leave():
        if as_json:
            print_json({**result, "problem": name} if name and not is_front else result)
        if status and not result.nfev:
            raise Exit(status)
        if not as_json:
            print(f"{name}: {result.message}" if name and not is_front else result.message)
            if isinstance(result, Front):
                printing.print_front(result, aims, variables)
                printing.print_fields([("points", len(result.fun)), *printing.counts(result)])
            else:
                printing.print_best(result)
    title = f"{method} on {name or objective[0]}"
    if isinstance(result, Front):
        if out:
            printing.write_front(out, result, aims, variables)
        if plot:
            plot_front(plot, result.fun, aims)
    elif plot:
        optimum = None if maximize or bounds else getattr(fun, "optimum", None)
        plot_convergence(plot, result.history, title, optimum)
    if animation:
        animation.save(title, fun if isinstance(fun, Problem) and not own else None)
    raise Exit(status)
