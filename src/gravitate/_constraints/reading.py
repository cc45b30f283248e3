"""Read SciPy's constraints, in every form that users give them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array, eye_array

from gravitate._base.types import Array
from gravitate._constraints.feasibility import Constraint
from gravitate._constraints.linear import linear_constraint
from gravitate._constraints.tolerance import measure_scales
from gravitate._constraints.user_jacobian import UserJacobian
from gravitate._numerics.milp import TimeLeft, no_time_limit
from gravitate._space.space import Space

__all__ = [
    "Constraint",
    "ConstraintLike",
    "ConstraintsLike",
    "listed_constraints",
    "read_constraints",
]

#: A dict has the form that `scipy.optimize.minimize` takes.
ConstraintLike: TypeAlias = LinearConstraint | NonlinearConstraint | Bounds | Mapping[str, Any]
ConstraintsLike: TypeAlias = ConstraintLike | Iterable[ConstraintLike] | None


def read_constraints(
    constraints: ConstraintsLike, space: Space, time_left: TimeLeft = no_time_limit
) -> list[Constraint]:
    """Accept one constraint or several, in any of SciPy's forms."""
    listed = listed_constraints(constraints)
    read = [_read(given, f"Constraint {index}", space) for index, given in enumerate(listed)]
    return [
        _with_scales(each, time_left) if np.any(each.low == each.high) else each for each in read
    ]


def listed_constraints(constraints: ConstraintsLike) -> list[ConstraintLike]:
    if constraints is None:
        return []
    is_one = isinstance(constraints, Mapping) or not np.iterable(constraints)
    return [constraints] if is_one else list(constraints)


def _read(given: ConstraintLike, name: str, space: Space) -> Constraint:
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq") and "fun" in given:
        given = _from_dict(given)
    elif isinstance(given, Bounds):
        given = _from_bounds(given, name, len(space.variables))
    if not isinstance(given, LinearConstraint | NonlinearConstraint):
        raise TypeError(f"{name} must be a LinearConstraint or NonlinearConstraint, not {given!r}.")
    low, high = _read_limits(given.lb, given.ub, name)
    if isinstance(given, NonlinearConstraint):
        function = _point_by_point(given.fun, len(low), name, space)
        jac = UserJacobian(given.jac, name, space) if callable(given.jac) else None
        return Constraint(function, low, high, space, jac=jac)
    return linear_constraint(given.A, low, high, name, space)


def _from_dict(given: Mapping[str, Any]) -> NonlinearConstraint:
    fun, jac, args = given["fun"], given.get("jac"), given.get("args", ())
    return NonlinearConstraint(
        lambda x: fun(x, *args),
        0,
        0 if given["type"] == "eq" else np.inf,
        jac=(lambda x: jac(x, *args)) if callable(jac) else None,
    )


def _from_bounds(given: Bounds, name: str, count: int) -> LinearConstraint:
    if np.size(given.lb) not in (1, count):
        raise ValueError(f"{name} has {np.size(given.lb)} bounds, but there are {count} variables.")
    return LinearConstraint(eye_array(count, format="csr"), given.lb, given.ub)


def _read_limits(lb: object, ub: object, name: str) -> tuple[Array, Array]:
    try:
        low, high = np.broadcast_arrays(np.array(lb, float).ravel(), np.array(ub, float).ravel())
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} needs numbers as limits, and as many lower as upper ones, "
            f"not {lb!r} and {ub!r}."
        ) from None
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise ValueError(f"{name} can never hold: its limits are {low} and {high}.")
    return low, high


def _point_by_point(
    function: Callable[[Any], Any], limits: int, name: str, space: Space
) -> Callable[[Array], Array]:
    counts_seen = set[int]()

    def evaluate(rows: Array) -> Array:
        returned = [function(point) for point in space.points(rows)]
        try:
            values = np.array(returned).reshape(len(rows), -1)
        except ValueError:
            raise ValueError(f"{name} must return the same count of values each time.") from None
        if values.dtype.kind not in "iuf":
            raise TypeError(f"{name} must return numbers, not {returned[0]!r}.")
        if limits not in (1, values.shape[1]):
            raise ValueError(f"{name} returned {values.shape[1]} values for {limits} limits.")
        counts_seen.add(values.shape[1])
        if len(counts_seen) > 1:
            raise ValueError(f"{name} must return the same count of values each time.")
        return values.astype(float, copy=False)

    return evaluate


def _with_scales(constraint: Constraint, time_left: TimeLeft) -> Constraint:
    space, least_effects = constraint.space, None
    if constraint.is_linear:
        least_effects = np.full(len(constraint.low), np.inf)
        entries = csr_array(constraint.coefficients).tocoo()
        widths = space.high - space.low
        effects = (
            abs(entries.data) * np.where(space.discrete, np.fmin(widths, 1), widths)[entries.col]
        )
        np.minimum.at(least_effects, entries.row[effects > 0], effects[effects > 0])
    scales = measure_scales(
        constraint.until(time_left).function, constraint.low, constraint.high, least_effects, space
    )
    return replace(constraint, **scales._asdict())
