"""Read SciPy's constraints, in every form that users give them, as constraints on rows."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array, eye_array, issparse

from gravitate._base.types import Array
from gravitate._constraints.constraint import ROUNDING, Constraint, least_in_rows
from gravitate._constraints.derivatives import RowFunction, UserJacobian
from gravitate._numerics.deadline import TimeLeft, check_time, deadline, no_time_limit
from gravitate._space.space import Space
from gravitate._space.variables import Choice, Integer, are_numbers, label

#: A dict has the form that `scipy.optimize.minimize` takes.
ConstraintLike: TypeAlias = LinearConstraint | NonlinearConstraint | Bounds | Mapping[str, Any]
ConstraintsLike: TypeAlias = ConstraintLike | Iterable[ConstraintLike] | None

#: A sparse matrix with up to this many entries, zeros included, is quicker as a dense one.
_SMALL_MATRIX = 1_000_000
#: A sum of decimal steps may pass a limit by this share of the least step, as 0.1 + 0.2 > 0.3.
_FORGIVEN = 1e-9


def read_constraints(
    constraints: ConstraintsLike, space: Space, time_left: TimeLeft = no_time_limit
) -> list[Constraint]:
    """Accept one constraint or several, in any of SciPy's forms."""
    listed = listed_constraints(constraints)
    read = [_read(given, f"Constraint {index}", space) for index, given in enumerate(listed)]
    for each in read:
        if each.has_equalities:
            with deadline(time_left):  # If that comes first, the equality has no tolerance.
                each.measure_scales()
    return read


def listed_constraints(constraints: ConstraintsLike) -> list[ConstraintLike]:
    if constraints is None:
        return []
    is_one = isinstance(constraints, Mapping) or not np.iterable(constraints)
    return [constraints] if is_one else list(constraints)


def linear_constraint(
    matrix: Array | csr_array, low: Array, high: Array, space: Space
) -> Constraint:
    return Constraint(lambda rows: rows @ matrix.T, low, high, space, matrix)


def _read(given: ConstraintLike, name: str, space: Space) -> Constraint:
    count = len(space.variables)
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq") and "fun" in given:
        given = _from_dict(given)
    elif isinstance(given, Bounds):
        if (size := np.size(given.lb)) not in (1, count):
            raise ValueError(f"{name} has {size} bounds, but there are {count} variables.")
        given = LinearConstraint(eye_array(count), given.lb, given.ub)
    if not isinstance(given, LinearConstraint | NonlinearConstraint):
        raise TypeError(f"{name} must be a LinearConstraint or NonlinearConstraint, not {given!r}.")
    low, high = _read_limits(given.lb, given.ub, name)
    if isinstance(given, LinearConstraint):
        return _read_linear(given.A, low, high, name, space)
    jac = UserJacobian(given.jac, name, space) if callable(given.jac) else None
    return Constraint(_point_by_point(given.fun, len(low), name, space), low, high, space, jac=jac)


def _from_dict(given: Mapping[str, Any]) -> NonlinearConstraint:
    fun, jac, args = given["fun"], given.get("jac"), given.get("args", ())
    return NonlinearConstraint(
        lambda x: fun(x, *args),
        0,
        0 if given["type"] == "eq" else np.inf,
        jac=(lambda x: jac(x, *args)) if callable(jac) else None,
    )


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
) -> RowFunction:
    counts_seen = set[int]()

    def evaluate(rows: Array) -> Array:
        returned = []
        for point in space.points(rows):
            check_time()
            returned.append(function(point))
        try:
            values = np.array(returned).reshape(len(rows), -1)
            counts_seen.add(values.shape[1])
            (count,) = counts_seen
        except ValueError:
            raise ValueError(f"{name} must return the same count of values each time.") from None
        if values.dtype.kind not in "iuf":
            raise TypeError(f"{name} must return numbers, not {returned[0]!r}.")
        if limits not in (1, count):
            raise ValueError(f"{name} returned {count} values for {limits} limits.")
        return values.astype(float)

    return evaluate


def _read_linear(
    given: Array | csr_array, low: Array, high: Array, name: str, space: Space
) -> Constraint:
    """Return it with coefficients for rows, unless a choice or an absent variable bends it."""
    matrix, count = csr_array(given, dtype=float), len(space.variables)
    if matrix.shape[1] != count:
        raise ValueError(f"{name} has {matrix.shape[1]} columns, but there are {count} variables.")
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} has a coefficient that is not finite.")
    used = np.unique(matrix.nonzero()[1])
    origins, spacings = np.zeros(count), np.ones(count)
    for index, steps in space.steps.items():
        origins[index], spacings[index] = steps.origin, steps.step
    sizes: dict[int, Array] = {}
    for index in used.tolist():
        if isinstance(choice := space.variables[index], Choice):
            if not are_numbers(choice.options) or not all(map(math.isfinite, choice.options)):
                raise ValueError(
                    f"{name} is linear, so its coefficient for {label(space.names, index)} must be "
                    "0: the options of that Choice are not all numbers."
                )
            sizes[index] = options = np.array(choice.options, float)
            spacings[index] = np.diff(np.unique(options)).min(initial=abs(options).max())

    # An inequality gets slack if it has some decimal steps, and no variable without steps.
    is_decimal = np.array([not isinstance(each, Integer) for each in space.variables])
    has_slack = (low < high) & (abs(matrix) @ is_decimal > 0) & (abs(matrix) @ ~space.discrete == 0)
    offsets = matrix @ origins
    slack = _FORGIVEN * least_in_rows(matrix * spacings) + ROUNDING * abs(offsets)
    low, high = low - np.where(has_slack, slack, 0), high + np.where(has_slack, slack, 0)

    is_large = issparse(given) and math.prod(matrix.shape) > _SMALL_MATRIX
    coefficients = matrix if is_large else matrix.toarray()

    def sums(rows: Array) -> Array:
        values = space.numbers(rows)
        for index, options in sizes.items():
            values[:, index] = options[rows[:, index].astype(np.intp)]
        return np.where(space.conditions.present(rows), values, 0) @ coefficients.T

    if sizes or space.conditions.applies_to[used].any():
        return Constraint(sums, low, high, space)
    scaled = csr_array(matrix * spacings) if is_large else coefficients * spacings
    return linear_constraint(scaled, low - offsets, high - offsets, space)
