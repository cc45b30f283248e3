"""Evaluate a stored point once more, to see whether the function is still the one that gave it."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from gravitate._base.checks import BadReturnError, CannotGoOnError
from gravitate._base.columns import describe_error
from gravitate._base.types import Array
from gravitate._evaluate.call import Evaluator
from gravitate._numerics.scores import INFEASIBLE
from gravitate._run.known import last_place
from gravitate._run.run import Run
from gravitate._run.state import Best

#: A function whose values vary is evaluated up to so many times, to learn by how much.
_MOST_REPEATS = 10
#: A stored mean lies within so many standard deviations of the repeats. A single value may lie
#: further off, as it is the luckiest of many.
_REACH_OF_A_MEAN, _REACH_OF_A_LUCKY_VALUE = 4, 8
#: Another machine or size of batch changes a value by these shares, in double or single precision.
_DOUBLE, _SINGLE = 1e-12, 1e-6
#: A known point may be off by its last digit, but by no more than this share of a range.
_COARSEST = 1e-3
#: Near that point, the function may be so many times steeper than it is on average.
_STEEPEST = 10


class Retest(NamedTuple):
    #: The point with what the function gives there now. It has no row if the function fails.
    fresh: Best
    #: How that differs from what was stored, if it does by more than rounding and noise allow.
    difference: str | None


def retest(run: Run, evaluator: Evaluator, stored: Best) -> Retest:
    """Test a point outside the budget. An unchanged function without noise is called once."""
    then = np.append(stored.value, () if stored.limited is None else stored.limited)
    # A point that breaks a limit is stored without its value.
    first = 0 if stored.score < INFEASIBLE else 1
    reach = _REACH_OF_A_LUCKY_VALUE if stored.stderr is None else _REACH_OF_A_MEAN
    rounding, repeats = _rounding(run, stored, then), np.empty((0, len(then)))
    for count in range(1, _MOST_REPEATS + 1):
        fresh, now, error = _evaluate(run, evaluator, stored)
        if error is None:
            repeats = np.vstack([repeats, now])
            with np.errstate(all="ignore"):
                noise = np.nan_to_num((repeats - now).std(axis=0, ddof=min(len(repeats) - 1, 1)))
                is_near = abs(repeats.mean(axis=0) - then) <= rounding + reach * noise
            is_same = is_near | np.isclose(now, then, 0, 0, equal_nan=True)
            if is_same[first:].all():
                return Retest(fresh, None)
        is_steady = error is not None or (repeats == now).all()
        if count > 1 and is_steady and not run.problem.noisy:
            break
    if not repeats.size:
        return Retest(Best(), f"fails ({error})")
    index, scales = first + int(is_same[first:].argmin()), run.state.scales
    name = f"{[*run.limits.element_names(scales)][index - 1]} = " if index and scales else ""
    return Retest(fresh, f"gives {name}{repeats[-1, index]} where it gave {then[index]}")


def _evaluate(run: Run, evaluator: Evaluator, stored: Best) -> tuple[Best, Array, str | None]:
    """Return the point as it is now, its value with its limited outputs, and why it failed."""
    assert stored.row is not None
    with closing(evaluator.evaluate(run.space.points(stored.row[None]))) as reports:
        report = next(report for report in reports if len(report.values))
    if isinstance(report.error, CannotGoOnError):
        raise report.error
    outputs = report.outputs[0] if report.outputs else None
    try:
        now = run.measurements(report.values[0], outputs)
    except BadReturnError as error:
        return Best(), report.values, describe_error(error)
    if report.error is not None or np.isnan(now).all():
        return Best(), now, describe_error(report.error) if report.error else "it returns NaN"
    return run.measured_best(stored.row, now.item(0), now[1:], outputs), now, None


def _rounding(run: Run, stored: Best, then: Array) -> Array:
    """Return how far each stored number may be from what the same function gives."""
    assert stored.row is not None
    state, space, size = run.state, run.space, abs(np.nan_to_num(then, posinf=0, neginf=0))
    history = run.accounts.history
    values = np.concatenate([history.rows[: history.count, 1], state.known.values])
    gaps = abs(values[np.isfinite(values)] - then[0])
    # How much each number varies from point to point.
    spread = np.where(size > 0, size, 1.0)
    if np.isfinite(then[0]) and gaps.any():
        spread[0] = np.quantile(gaps[gaps > 0], 0.75)
    # Near an optimum of 0, the terms of a sum are far larger than the sum.
    arithmetic: Array = _DOUBLE * (size + np.fmin(spread, 1)) + _SINGLE * np.fmin(size, spread)
    if not run.repeats.are_known(stored.row[None])[0]:
        return arithmetic
    if state.scales and len(state.scales.scale):
        spread[1:] = state.scales.scale
    real = [index for index in space.free.tolist() if not space.discrete[index]]
    shares = [last_place(stored.row.item(d)) / (space.high[d] - space.low[d]) for d in real]
    moved = np.clip(max(shares, default=0), _SINGLE / _STEEPEST, _COARSEST)
    # Zeros at the end of a whole number may be rounding, but at least three digits are not.
    digits = np.fmin([*map(last_place, size.tolist())], np.fmax(size / 100, 1)) / 2
    return np.array(arithmetic + digits + _STEEPEST * moved * spread)


def take_retest(run: Run, fresh: Best, mismatch: str | None = None) -> None:
    """Take the new value of a stored point, or after a `mismatch` the run's own best point."""
    accounts, own = run.accounts, run.accounts.own
    if mismatch:
        accounts.mismatch = mismatch
        run.goal.forget_known(run)
        own = own or accounts.best
        fresh = fresh if own.row is None else own
    elif own and fresh.is_beaten_by(own.score, own.feasible):
        fresh = own
    elif fresh.outputs:
        run.goal.admits(fresh.outputs)  # A fit learns the count of its residuals.
    accounts.best, accounts.own = fresh, None
    # The gains that rested on the stored value are forgotten.
    history, sign = accounts.history, run.problem.sign
    history.count = int((sign * history.rows[: history.count, 1] >= sign * fresh.value).sum())
    accounts.gained_to = max(accounts.gained_to, fresh.score)
