"""The result that a checkpoint holds, for a reader who has none of the run's code."""

import re
import zipfile
from pathlib import Path
from typing import Any

from gravitate import methods
from gravitate._auto.interface import reads_trials
from gravitate._files.checkpoints import setup, snapshot
from gravitate._fit.goal import BestFit
from gravitate._numerics.losses import Loss
from gravitate._run.result import Result
from gravitate._run.run import Run


def is_checkpoint(path: Path) -> bool:
    """Return whether the file is meant to be one. It may still be damaged."""
    return path.suffix == ".ckpt" or zipfile.is_zipfile(path)


def read_result(path: Path) -> Result:
    """Return the result so far. An option that is an object has only its name."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no checkpoint {path}.")
    document = snapshot.read(path)
    saved, method = document["setup"], _stand_in(document)
    arguments = snapshot.arguments_of(document, setup.rebuild_bounds(saved, as_labels=True), method)
    if fit := re.fullmatch(r"least_squares(?: with (\w+) at (.+))?", saved.get("job") or ""):
        loss = Loss(fit[1], float(fit[2])) if fit[1] else Loss()
        arguments["goal"] = BestFit(
            document["goal_settings"].get("absolute_sigma", False), loss, None
        )
    run = Run(**arguments)
    snapshot.adopt(run, document, path, with_method=reads_trials(run.problem.method))
    run.budget.restart_clock(document["elapsed"], run.context.spent)
    result = run.result()
    if fit and saved["constraints"] and isinstance(run.goal, BestFit):
        run.goal.state.jacobian = None
        result = run.result()
        result.message += " Its errors depend on constraints that a checkpoint does not hold."
    return result


def _stand_in(document: dict[str, Any]) -> methods.Method[Any]:
    """Return the method, or for one of the user's own, one that keeps its trials alike."""
    try:
        return setup.rebuild_method(document["setup"])
    except ValueError:
        has_trials = (document["state"] or {}).get("$tag") in ("auto", "pareto")
        is_front = document["setup"].get("job") == "pareto"
        return methods.get("auto" if has_trials else "nsgsa" if is_front else "pso")
