"""Build the result of a run so far, with its status and message."""

import math

import numpy as np

from gravitate._numerics.scores import FAILED, INFEASIBLE
from gravitate._run.accounts import Best
from gravitate._run.limits import Limits, describe_broken
from gravitate._run.method_driver import MethodDriver
from gravitate._run.results.result import Result, Status
from gravitate._run.search_window import runaway
from gravitate._run.state import RunState
from gravitate._run.stop_rules import Stopping
from gravitate._run.trials.table import TOLD


def summarise(state: RunState, driver: MethodDriver, stopping: Stopping, reason: str) -> Result:
    """Return the result so far, including the evaluations that have not been counted yet."""
    accounts, trials, problem, scoring = (
        state.accounts,
        state.trials,
        driver.problem,
        driver.scoring,
    )
    best, nfev, space = scoring.best_so_far(), accounts.nfev + trials.told, problem.space
    uncounted = trials.values[trials.positions(trials.ids(TOLD))]
    scales, report = scoring.scales_for(scoring.uncounted()), None
    if best.limited is not None and scales is not None:
        report = problem.limits.report(best.limited, scales)
    result = Result(
        x=None if best.row is None else space.points(best.row[None])[0],
        fun=best.value,
        fun_stderr=(math.inf if best.stderr is None else best.stderr) if problem.noisy else None,
        nfev=nfev,
        nit=accounts.nit,
        nfail=accounts.nfail + int(np.isnan(uncounted).sum()),
        seed=problem.seed,
        history=accounts.history.until(nfev, best.value),
        constr_violation=best.violation,
        outputs=None if best.outputs is None else dict(best.outputs),
        limits=report,
    )
    status, lack = _shortfall(result, best, problem.limits)
    if accounts.mismatch:
        status, lack = Status.KNOWN_MISMATCH, accounts.mismatch
    if not lack and state.window and runaway(state.window, accounts, space) is not None:
        status, lack = Status.UNBOUNDED, "it has no optimum, so give that variable a bound"
    if not lack and not stopping.meets_target(best.value):
        status, lack = Status.TARGET_MISSED, "the target was not reached"
    message = f"{reason}; {lack}." if lack else f"{reason}."
    result.update(success=not lack, status=int(status), message=message)
    return result


def _shortfall(result: Result, best: Best, limits: Limits) -> tuple[Status, str]:
    """Return why the best point is no answer, or an empty text if it is one."""
    if not best.feasible:
        least = f"the least violation is {best.violation:.3g}"
        return Status.INFEASIBLE, f"no feasible point was found, and {least}"
    if best.row is None:
        return Status.NO_VALUE, "nothing has been evaluated"
    if result.nfail == result.nfev and best.score >= FAILED:
        return Status.NO_VALUE, "every evaluation failed or returned NaN"
    if best.score >= FAILED:
        return Status.NO_VALUE, "every evaluation returned NaN or infinity"
    if best.score >= INFEASIBLE:
        broken = describe_broken(result.limits) if result.limits else _undefined(result, limits)
        return Status.INFEASIBLE, f"no feasible point was found, and at the nearest {broken}"
    return Status.SUCCESS, ""


def _undefined(result: Result, limits: Limits) -> str:
    """Name the NaN outputs of a run that never learnt their shapes."""
    outputs = result.outputs or {}
    names = [n for n in limits.ends if np.isnan(np.array(outputs.get(n), float)).any()]
    return ", ".join(f"{name} is NaN" for name in names)
