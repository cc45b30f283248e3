"""`gravitate run`"""

import re
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from functools import partial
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
    max_evals: Annotated[float | None, Option(help="The most points to evaluate.")] = None,
    max_time: Annotated[float | None, Option(help="The most seconds to run for.")] = None,
    target: Annotated[float | None, Option(help="Stop at a value this good.")] = None,
    noisy: Annotated[
        bool, Option("--noisy", help="The same point gives different values.")
    ] = False,
    patience: Annotated[
        int | None, Option(help="Stop after this many evaluations without a gain.")
    ] = None,
    tol: Annotated[float, Option(help="With --patience, a gain this small counts as none.")] = 0.0,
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
    from gravitate._api.animation import Animation
    from gravitate._api.minimize import optimize
    from gravitate._api.pareto import find_front
    from gravitate._api.plotting import check_plot_path, plot_convergence
    from gravitate._api.typed_arguments import parse_limits, parse_objectives, parse_point
    from gravitate._base.user_code import is_reference
    from gravitate._cli import objectives as given
    from gravitate._cli.front import show_front
    from gravitate._cli.outcome import print_result, report_error
    from gravitate._cli.watching import Watch
    from gravitate._evaluate.program import Program
    from gravitate._evaluate.shared_folder import SharedFolder
    from gravitate._run.goals.objectives import DEFAULT_POINTS
    from gravitate._run.results.result import Front, Result
    from gravitate.problems import Problem

    if plot:
        check_plot_path(plot)
    is_program = given.is_program(objective, var)
    flags = given.ProgramFlags(folder, template or [], results or [], read or [])
    if not is_program:
        _refuse("applies to an external program only.", **flags._asdict())
    aims, limits = parse_objectives(outputs or flags.only_output()), parse_limits(limit or [])
    if limits and not aims:
        raise ValueError("--limit needs --objective, to name the output to optimise.")
    status = 0
    with prints_to_stderr() if as_json else nullcontext(), ExitStack() as stack:
        space = given.read_space(dim, bounds, var or [], when or [], as_text=is_program)
        fun: Callable[..., Any]
        if is_program:
            needed, home = (*{**aims, **limits},), context.meta.get(HOME)
            fun = given.read_program(objective, [*space], flags, needed, timeout, home)
        else:
            fun, space = given.read_function(objective, space, dim, bounds, data_dir)
        inputs = [config, *given.files_of(fun, [objective[0], method])]
        check_outputs(plot, animate, log, checkpoint, out, report, inputs=inputs)
        check_outputs(plot, animate, checkpoint, out, report, inputs=[known])
        check_earlier_output(report, PAGE_START)
        for picture in (plot, animate):
            if picture and folder and picture.resolve().is_relative_to(folder.resolve()):
                check_earlier_output(picture, "GIF8|(?s:.*Matplotlib)")
        own = dict(fun.arguments) if isinstance(fun, Problem) else {}
        aims, limits = aims or given.own_objectives(own), {**own.get("limits", {}), **limits}
        if is_front := len(aims) > 1:
            _refuse(
                "does not apply to a front, which several --objective flags ask for.",
                target=target is not None,
                patience=patience is not None,
                animate=animate,
            )
            _refuse("is for one objective. Of several, write each as life:max.", maximize=maximize)
            check_earlier_output(out, "".join(f".*?{re.escape(name)}" for name in aims))
        else:
            _refuse(
                "is for a front: give --objective two to five times.",
                out=out,
                max_points=max_points,
            )
        maximize = maximize or "max" in aims.values()
        animation = animate and Animation(animate, space, maximize)
        pool = stack.enter_context(open_workers(workers, scheduler, default=1))
        if isinstance(fun, Program):
            if batch:
                raise ValueError("A program takes one point at a time, so --batch does not apply.")
            on_error, timeout = on_error or "skip", None  # It keeps its own time.
            if folder is None and (scheduler or pool > 1):
                written = {path.resolve() for path in (log, checkpoint, report) if path}
                fun.shared = SharedFolder(fun.folder, written, 1 if scheduler else pool)
            if scheduler is None:
                fun.check_installed()
                pool = stack.enter_context(ThreadPoolExecutor(pool))
                stack.callback(fun.close)
        name = getattr(fun, "name", None)
        has_lines = progress and not sys.stderr.isatty()
        watch = Watch(config.stem if config else name or Path(objective[0]).name, has_lines, report)
        solve: partial[Result]
        if is_front:
            solve = partial(
                find_front,
                objectives=own.get("objectives", aims),
                max_points=max_points or DEFAULT_POINTS,
            )
        else:
            solve = partial(
                optimize,
                objective=next(iter(aims), None),
                maximize=maximize,
                target=target,
                patience=patience,
                tol=tol,
            )
        try:
            result = solve(
                fun,
                bounds=space,
                integrality=own.get("integrality"),
                method=given.read_method(method, settings or []),
                x0=[parse_point(text, space) for text in x0] if x0 else None,
                limits=limits,
                log=log,
                known=known,
                max_evals=max_evals,
                max_time=max_time,
                noisy=noisy,
                seed=seed,
                batch=batch,
                workers=pool,
                asynchronous=asynchronous,
                on_error=on_error or "raise",
                timeout=timeout,
                checkpoint=checkpoint,
                recorders=[animation] if animation else [],
                callback=animation.end_batch if animation else None,
                progress=sys.stderr.isatty(),
                watcher=watch if has_lines or report else None,
                precisions=fun.precisions(space) if isinstance(fun, Program) else None,
            )
        except BaseException as error:
            if not hasattr(error, "partial_result"):
                raise
            result, status = error.partial_result, report_error(error)
    if bounds and dim is None and len(space) == 1 and status != 2:  # Wrong input gets one line.
        print(f"Took one variable in {bounds}. For more, add --dim.", file=sys.stderr)
    watch.write_page(result)
    if isinstance(result, Front):
        if as_json:
            with reader_may_leave():
                print_json(result)
        if result.nfev or not status:
            show_front(result, aims, space, as_json, out, plot)
        raise Exit(status)
    with reader_may_leave():
        if as_json:
            print_json({**result, "problem": name} if name else result)
        elif result.nfev or not status:
            print_result(result, name)
    title = f"{method} on {name or objective[0]}"
    if animation:
        is_free = not (own or is_reference(objective[0]))
        animation.save(title, fun if isinstance(fun, Problem) and is_free else None)
    if plot:
        optimum = None if maximize or bounds else getattr(fun, "optimum", None)
        plot_convergence(plot, result.history, title, optimum)
    raise Exit(status)


def _refuse(reason: str, **flags: object) -> None:
    for flag, is_given in flags.items():
        if is_given:
            raise ValueError(f"--{flag.replace('_', '-')} {reason}")
