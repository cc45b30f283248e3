"""A run to a file and back."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

import gravitate
from gravitate._base.types import Array
from gravitate._constraints.reading import ConstraintsLike
from gravitate._files.checkpoints import archive, migrations, setup
from gravitate._files.checkpoints.archive import flatten, rebuild
from gravitate._run.front import front_arguments
from gravitate._run.run import Run
from gravitate._run.state import RunState
from gravitate._space.space import Rows
from gravitate._space.variables import BoundsLike, read_bounds
from gravitate.methods._registry import MethodLike


def save(run: Run, path: Path, **notes: object) -> None:
    """Write a checkpoint, with `notes` on the function such as its fingerprint, `objective`."""
    context = run.context
    document = {
        "written_by": gravitate.__version__,
        "setup": setup.describe(run),
        "objective": None,
        "constraint_values": _constraint_values(run),
        "stop_rules": asdict(run.rules),
        "goal_settings": run.goal.settings(),
        "elapsed": run.budget.elapsed,
        "search": {
            "budget": context.budget,
            "spent": context.spent,
            "rng": context.rng.bit_generator.state,
        },
        "run": flatten(replace(run.state, trials=run.trials.snapshot())),
        "goal": flatten(run.goal.state),
        "state": flatten(run.method_state),
    }
    archive.write(path, document | notes)


def _constraint_values(run: Run) -> Array | None:
    """Return the nonlinear constraints at the best point, which stand in for their code."""
    row = run.accounts.best.row
    functions = [each.function for each in run.region.constraints if not each.is_linear]
    if row is not None and functions:
        with suppress(Exception):  # A constraint's own error may be why the run is being saved.
            return np.hstack([function(row[None]) for function in functions])
    return None


def read(path: Path) -> dict[str, Any]:
    """Return a checkpoint's document, with its arguments in today's form."""
    return migrations.upgrade_arguments(archive.read(path))


def restore(
    run: Run, document: dict[str, Any], path: Path, keep_pending: bool, any_seed: bool = False
) -> None:
    """Put a fresh run where the saved one stood, if they are of the same problem.

    Unless `keep_pending`, nobody is at work on the points that were out.
    """
    saved, wanted = setup.binding(document["setup"], run.problem.method), setup.describe(run)
    if found := setup.difference(saved, wanted | {"seed": saved["seed"]} if any_seed else wanted):
        raise another_problem(path, found)
    adopt(run, document, path)
    then, now = document.get("constraint_values"), _constraint_values(run)
    if (
        then is not None
        and now is not None
        and (then.shape != now.shape or not np.allclose(then, now, 1e-9, 0, True))
    ):
        raise another_problem(path, "the constraints give other values at its best point")
    # Time is the whole run's budget only if there is no other. Otherwise it limits each call.
    elapsed = document["elapsed"] if run.budget.max_evals is None else 0.0
    run.budget.restart_clock(elapsed, run.context.spent)
    if not keep_pending:
        run.take_back()
    run.carry_on(has_new_budget=run.rules.max_evals != document["stop_rules"]["max_evals"])


def adopt(run: Run, document: dict[str, Any], path: Path, with_method: bool = True) -> None:
    """Give a fresh run the saved state, with no check that it is of the same problem."""
    try:
        document = migrations.upgrade_run(document, run.problem)
        run.goal.state = rebuild(document["goal"], type(run.goal.state))
        stored = _method_state(run, document) if with_method else None
        run.restore(rebuild(document["run"], RunState), stored, document["setup"]["seed"])
        context, search = run.context, document["search"]
        context.budget, context.spent = search["budget"], search["spent"]
        context.rng.bit_generator.state = search["rng"]
    except (LookupError, TypeError, ValueError) as error:
        raise archive.damaged(path, error) from error
    if stored is None and run.problem.method._is_adaptive:
        run.search_afresh()


def _method_state(run: Run, document: dict[str, Any]) -> object:
    """Return the method's state, or None if it is that of another release's `auto`."""
    kind = type(run.method_state)
    if not run.problem.method._is_adaptive:
        return rebuild(document["state"], kind)
    with suppress(LookupError, TypeError, ValueError):
        if document["version"] == archive.VERSION:
            return rebuild(document["state"], kind)
    return None


def load(
    path: Path,
    bounds: BoundsLike | None,
    method: MethodLike | None,
    constraints: ConstraintsLike,
    max_evals: float | None,
) -> Run:
    """Rebuild a run from its file. The arguments stand in for what a file cannot hold."""
    document = read(path)
    saved = document["setup"]
    if saved.get("job") == "least_squares":
        raise ValueError(
            f"The run in {path} is of least_squares: call that again with it as checkpoint=."
        )
    if saved["constraints"] and not constraints:
        raise ValueError(f"The run in {path} has constraints: pass them again as constraints=.")
    bounds = setup.rebuild_bounds(saved) if bounds is None else bounds
    arguments = arguments_of(
        document, bounds, setup.rebuild_method(saved) if method is None else method
    )
    arguments |= {} if max_evals is None else {"max_evals": max_evals}
    for tol in arguments.pop("tol", 0), 0:  # A new budget overrules a `tol` that has been met.
        run = Run(**arguments, tol=tol, constraints=constraints)
        restore(run, document, path, keep_pending=document["objective"] is None)
        if not (max_evals and run.has_converged):
            break
    return run


def arguments_of(
    document: dict[str, Any], bounds: BoundsLike, method: MethodLike
) -> dict[str, Any]:
    """Return the arguments of `Run` that the file holds, with these two that it may not."""
    saved = document["setup"]
    fits = len(read_bounds(bounds)[1]) == len(saved["bounds"])
    arguments: dict[str, Any] = document["stop_rules"] | {
        "bounds": bounds,
        "method": method,
        "objective": saved["objective"],
        "limits": {name: ends for name, *ends in saved["limits"]},
        "x0": Rows(saved["x0"]) if saved["x0"] and fits else None,
        "noisy": saved["noisy"],
        "seed": saved["seed"],
        "maximize": saved["direction"] == "maximize",
    }
    if saved.get("job") == "pareto":
        front = front_arguments(**document["goal_settings"], method=method)
        arguments |= front | {"limits": arguments["limits"]}
    return arguments


def another_problem(path: Path, cause: str) -> ValueError:
    return ValueError(
        f"The checkpoint {path} is of another problem ({cause}): give another path, or delete it."
    )
