"""A run to a file and back."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import gravitate
from gravitate._base.types import Array
from gravitate._run.extension import carry_on
from gravitate._run.ledger import Ledger
from gravitate._run.run import Run
from gravitate._run.stopping import CALLED_OFF, OUT_OF_TIME
from gravitate._space.bounds import BoundsLike, read_bounds
from gravitate._space.constraints import ConstraintsLike
from gravitate._space.space import Rows
from gravitate.checkpoint import archive, setup
from gravitate.checkpoint.migrations import SETUP_DEFAULTS
from gravitate.checkpoint.state import flatten, rebuild
from gravitate.methods._registry import MethodLike

_KEYS = {"setup", "objective", "max_time", "target", "elapsed", "search", "ledger", "state"}


def save(run: Run, path: Path, objective: str | None = None) -> None:
    """`objective` is the fingerprint of the function, where the run knows it."""
    search = run.search
    document = {
        "written_by": gravitate.__version__,
        "setup": setup.describe(run),
        "objective": objective,
        "constraint_values": _constraint_values(run),
        "max_time": run.budget.max_time,
        "target": run.target,
        "patience": run.stopping.patience,
        "tol": run.stopping.tol,
        "elapsed": run.budget.elapsed,
        "search": {
            "budget": search.budget,
            "spent": search.spent,
            "rng": search.rng.bit_generator.state,
        },
        "ledger": flatten(run.ledger),
        "state": flatten(run.pilot.state),
    }
    archive.write(path, document)


def _constraint_values(run: Run) -> Array | None:
    """The values at the best point stand in for the constraints' code."""
    row = run.ledger.best.row
    functions = [each.function for each in run.constraints if not each.is_linear]
    if row is not None and functions:
        with suppress(Exception):  # A constraint's own error may be why the run is being saved.
            return np.hstack([function(row[None]) for function in functions])
    return None


def read(path: Path) -> dict[str, Any]:
    document = archive.read(path)
    if missing := _KEYS - document.keys():
        raise archive.damaged(path, KeyError(min(missing)))
    document["setup"] = SETUP_DEFAULTS | document["setup"]
    return document


def restore(run: Run, document: dict[str, Any], path: Path, keep_pending: bool) -> None:
    """Put a fresh run where the saved one stood, if they are of the same problem.

    Unless `keep_pending`, nobody is at work on the points that were out.
    """
    saved = dict(document["setup"])
    earlier_budget = saved.pop("max_evals", None)
    if found := setup.difference(saved, setup.describe(run)):
        raise another_problem(path, found)
    try:
        ledger = rebuild(document["ledger"], Ledger)
        run.pilot.state = rebuild(document["state"], type(run.pilot.state))
        run.search.budget, run.search.spent = (
            document["search"][key] for key in ("budget", "spent")
        )
        run.search.rng.bit_generator.state = document["search"]["rng"]
    except (KeyError, TypeError, ValueError) as error:
        raise archive.damaged(path, error) from error
    has_more_room = not keep_pending and bool(ledger.pending.spares)
    if not keep_pending:
        ledger.forget_pending()
    run.ledger = ledger
    run.pilot.adopt(ledger)
    was_paused = run.job.always_ends and ledger.ended in (OUT_OF_TIME, CALLED_OFF)
    if (
        has_more_room or was_paused or run.budget.max_evals != earlier_budget
    ) and run.pilot.state is not None:
        carry_on(run)
    then, now = document.get("constraint_values"), _constraint_values(run)
    if (
        then is not None
        and now is not None
        and (then.shape != now.shape or not np.allclose(then, now, 1e-9, 0, True))
    ):
        raise another_problem(path, "the constraints give other values at its best point")
    # Time is the whole run's budget only if there is no other. Otherwise it limits each call.
    elapsed = document["elapsed"] if run.budget.max_evals is None else 0.0
    run.budget.restart_clock(elapsed, run.search.spent)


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
    if saved.get("job"):
        raise ValueError(
            f"The run in {path} is of {saved['job']}: call that again with it as checkpoint=."
        )
    if saved["constraints"] and not constraints:
        raise ValueError(f"The run in {path} has constraints: pass them again as constraints=.")
    fits = bounds is None or len(read_bounds(bounds)[1]) == len(saved["bounds"])
    run = Run(
        setup.rebuild_bounds(saved) if bounds is None else bounds,
        setup.rebuild_method(saved) if method is None else method,
        objective=saved["objective"],
        limits={name: ends for name, *ends in saved["limits"]},
        constraints=constraints,
        max_evals=saved["max_evals"] if max_evals is None else max_evals,
        max_time=document["max_time"],
        target=document["target"],
        x0=Rows(saved["x0"]) if saved["x0"] and fits else None,
        noisy=saved["noisy"],
        patience=document.get("patience"),
        tol=document.get("tol", 0.0),
        seed=saved["seed"],
        maximize=saved["direction"] == "maximize",
    )
    restore(run, document, path, keep_pending=document["objective"] is None)
    return run


def another_problem(path: Path, cause: str) -> ValueError:
    return ValueError(
        f"The checkpoint {path} is of another problem ({cause}): give another path, or delete it."
    )
