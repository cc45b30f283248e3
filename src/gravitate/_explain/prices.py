"""What each limit costs: its Lagrange multiplier, from local models of the trials at the answer."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from gravitate._auto.models.gaussian_process import modelling
from gravitate._base.types import Array, Mask
from gravitate._explain.evidence import Evidence
from gravitate._run.limits import LimitReport

#: The models are fitted to points that are at least so far apart, for each of these in turn. Near
#: points give the truest slopes, unless the outputs are rounded or rough.
_SPACINGS = (1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
_MOST_POINTS = 200
#: A limit may be what holds the answer if it lies within this distance, and a bound the second.
_NEAR, _ON_BOUND = 0.01, 1e-4
#: At most this many limits are modelled, and only those within this share of their usual distance.
_MOST_LIMITS, _TIGHT = 40, 0.1
#: The fewest of them count that balance all but this share of the objective's slope, or failing
#: that the second share.
_UNBALANCED = (0.002, 0.05)
#: A price is given if its standard error, from leaving out each of so many groups of points, is at
#: most this share of it.
_GROUPS, _MOST_ERROR = 6, 0.025
#: The models are quadratic up to this count of variables, and linear beyond.
_MOST_FOR_CURVATURE = 14
#: The outputs' noise is taken to be this share of their change over one spacing.
_NOISE = 1e-3
#: The normals of the active limits count as dependent beyond this condition number.
_DEPENDENT = 1e4

_UNSETTLED = (
    "The trials near the answer do not show the slopes there. The run may not have settled, or the "
    "outputs may have a kink."
)


def prices(
    evidence: Evidence, limits: Mapping[str, LimitReport], suspects: Iterable[int]
) -> tuple[Array, str]:
    """Return the change of the best value for a unit more of each limit's nearer end.

    The sentence says why any is NaN. `suspects` are the limits beyond which a trial is better.
    """
    record, space = evidence.record, evidence.space
    at_best = np.array([limits[name]["value"] for name in record.limits])
    is_active = [limits[name]["state"] != "slack" for name in record.limits]
    assert record.best is not None
    assert evidence.best is not None
    is_real = (space.grid == 0) & space.conditions.present(record.best)[space.free]
    if not is_real.any() and not record.noisy:
        reason = "No variable is a real number, so the best value changes in jumps."
        return np.where(is_active, np.nan, 0), reason
    above, below = record.ranges.high - at_best, at_best - record.ranges.low
    slacks = np.where(is_active, 0, np.fmin(above, below))
    spread = abs(np.vstack([at_best, record.limited[evidence.spread_out]]) - at_best)
    usual = np.nanmedian(spread.clip(max=1e300), axis=0) + 1e-300
    is_tight = slacks <= _TIGHT * usual
    if not record.noisy:
        is_tight &= slacks / usual <= np.sort(slacks / usual)[:_MOST_LIMITS][-1]
    found, reason = np.where(is_tight, np.nan, 0), _UNSETTLED
    if record.noisy:
        reason = "The noise hides the slopes at the answer."
    elif is_tight.sum() > _MOST_LIMITS:
        reason = f"More than {_MOST_LIMITS} limits are active at once."
    elif is_tight.any():
        sides = np.where(above <= below, 1, -1)
        excesses = ((record.limited - at_best) * sides)[:, is_tight]
        is_equality = record.ranges.low == record.ranges.high
        offsets, changes = _near_trials(evidence, evidence.best, is_real, excesses)
        balance = partial(_balance, evidence.best[is_real], slacks[is_tight], is_equality[is_tight])
        found[is_tight] = _multipliers(offsets, changes, balance, slacks[is_tight] == 0)
        found *= -sides * [*record.objectives.values()]
    if not (abs(found) > 0).any():
        # Nothing is known to hold the answer, so a limit that looks slack may yet do so.
        found[list(suspects)] = np.nan
    return found + 0.0, reason


def _near_trials(
    evidence: Evidence, best: Array, is_real: Mask, excesses: Array
) -> tuple[Array, Array]:
    """Return the trials that differ from the answer only in real variables, the nearest first.

    They are offsets from the answer, and changes of the cost and of each limit's excess.
    """
    offsets, outputs = evidence.points - best, np.hstack([evidence.costs, excesses])
    is_usable = np.isfinite(outputs).all(axis=1) & ~offsets[:, ~is_real].any(axis=1)
    rows = np.flatnonzero(is_usable & evidence.is_in_box)
    rows = rows[np.linalg.norm(offsets[rows], axis=1).argsort(kind="stable")]
    return offsets[rows][:, is_real], outputs[rows] - outputs[rows[:1]]


def _multipliers(
    offsets: Array, changes: Array, balance: Callable[[Array], Array], is_active: Mask
) -> Array:
    """Return the multipliers at the spacing where the jackknife finds them surest."""
    best, least = np.full(len(is_active), np.nan), np.inf
    for spacing in _SPACINGS:
        if len(rows := _apart(offsets, spacing)) < offsets.shape[1] + 3:
            continue
        parts: list[Any] = [rows, *(np.delete(rows, np.s_[k::_GROUPS]) for k in range(_GROUPS))]
        found, *others = (balance(_slopes(offsets[k], changes[k], spacing)) for k in parts)
        deviations = np.sqrt((_GROUPS - 1) * np.mean((others - found) ** 2, axis=0))
        errors = np.fmin(deviations / (abs(found) + 1e-300), 1)
        errors[(found == 0) & is_active] += _MOST_ERROR  # An active limit is seldom free.
        if errors.sum() < least:
            best, least = np.where(errors <= _MOST_ERROR, found, np.nan), errors.sum()
    return best


def _apart(offsets: Array, spacing: float) -> list[int]:
    """Return the nearest points that keep this distance from one another."""
    left, chosen = np.arange(len(offsets)), list[int]()
    while len(left) and len(chosen) < _MOST_POINTS:
        chosen.append(left[0])
        left = left[cdist(offsets[left[:1]], offsets[left])[0] >= spacing]
    return chosen


def _slopes(offsets: Array, changes: Array, spacing: float) -> Array:
    """Return the gradient of the cost, and below it that of each limit's excess, or else NaN.

    All come from the same weighted fit, so that their errors cancel in the Lagrangian.
    """
    count, dim = offsets.shape
    first, second = np.triu_indices(dim if dim <= _MOST_FOR_CURVATURE else 0)
    terms = np.column_stack([offsets, np.ones(count), offsets[:, first] * offsets[:, second]])
    remainders = np.linalg.norm(offsets, axis=1, keepdims=True) ** (3 if len(first) else 2)
    weights = 1 / (remainders + max(_NOISE * spacing, 1e-14))
    # In the unit cube, a second derivative is taken to be about as large as a third.
    priors = np.eye(terms.shape[1])[dim + 1 :]
    with modelling():
        if count > dim:
            q, r = qr(np.vstack([terms * weights, priors]), mode="economic")
            fitted: Array = solve_triangular(r, q[:count].T @ (changes * weights))
            return fitted[:dim].T
    return np.array(np.nan)


def _balance(x: Array, slacks: Array, is_equality: Mask, slopes: Array) -> Array:
    """Return the multipliers of the fewest near limits and bounds that balance the cost's slope.

    That is the first condition of Karush, Kuhn and Tucker. If none do, the near limits have NaN.
    """
    count, eye = len(slacks), np.eye(len(x))
    if not np.isfinite(slopes).all():
        return np.full(count, np.nan)
    lengths = np.linalg.norm(slopes, axis=1) + 1e-300
    gradient, units = slopes[0] / lengths[0], slopes[1:] / lengths[1:, None]
    normals = np.vstack([units, -eye, eye])
    rooms = np.append(x, 1 - x)
    distances = np.append(slacks / lengths[1:], np.where(rooms <= _ON_BOUND, rooms, np.inf))
    order = distances.argsort(kind="stable")
    fewest, most = max(sum(distances < 1e-12), 1), sum(distances <= _NEAR)
    for tolerance, size in product(_UNBALANCED, range(fewest, min(most, len(x)) + 1)):
        held = order[:size]
        both_ways = np.intersect1d(held, np.flatnonzero(is_equality))
        weights, left = nnls(np.vstack([normals[held], -normals[both_ways]]).T, -gradient)
        if left <= tolerance:
            if np.linalg.cond(normals[held]) > _DEPENDENT:
                break
            found = np.zeros(len(normals))
            found[held] = weights[:size]
            found[both_ways] -= weights[size:]
            return found[:count] * lengths[0] / lengths[1:]
    return np.where(distances[:count] <= _NEAR, np.nan, 0)
