"""Turn a linear constraint on the variables' values into one on rows."""

import math
from functools import partial

import numpy as np
from scipy.sparse import csr_array, issparse

from gravitate._base.types import Array
from gravitate._constraints.feasibility import Constraint
from gravitate._constraints.tolerance import ROUNDING
from gravitate._space.bounds import label
from gravitate._space.space import Space
from gravitate._space.variables import Choice, Real, are_numbers

#: A sparse matrix with up to this many entries, zeros included, is quicker as a dense one.
_SMALL_MATRIX = 1_000_000
#: A sum of decimal steps may pass a limit by this share of the least step, as 0.1 + 0.2 > 0.3.
_FORGIVEN = 1e-9


def linear_constraint(
    given: Array | csr_array, low: Array, high: Array, name: str, space: Space
) -> Constraint:
    """Return it with its coefficients, unless a choice or an absent variable bends it."""
    entries = _checked(given, name, space)
    is_large = issparse(given) and entries.shape[0] * entries.shape[1] > _SMALL_MATRIX
    matrix = (
        entries if is_large else entries.toarray() if issparse(given) else np.array(given, float)
    )
    used = np.unique(entries.indices).tolist()
    choices = {k: each for k in used if isinstance(each := space.variables[k], Choice)}
    sizes = {k: _sizes(each, name, label(space.names, k)) for k, each in choices.items()}
    if not (sizes or space.steps or space.conditions.exist):
        return Constraint(lambda rows: rows @ matrix.T, low, high, space, coefficients=matrix)
    origins, spacings = np.zeros(len(space.variables)), np.ones(len(space.variables))
    for index, steps in space.steps.items():
        origins[index], spacings[index] = steps.origin, steps.step
    for index, values in sizes.items():
        spacings[index] = np.diff(np.unique(values)).min(initial=abs(values).max())
    offsets = entries @ origins
    slack = _slack(entries, spacings, space) * (low < high)
    slack = np.where(slack, slack + ROUNDING * abs(offsets), 0)
    low, high = low - slack, high + slack
    if sizes or space.conditions.applies_to[used].any():
        return Constraint(partial(_sums, matrix, sizes, space), low, high, space)
    matrix = csr_array(matrix * spacings) if is_large else matrix * spacings
    return Constraint(
        lambda rows: rows @ matrix.T, low - offsets, high - offsets, space, coefficients=matrix
    )


def _checked(given: Array | csr_array, name: str, space: Space) -> csr_array:
    entries, count = csr_array(given, dtype=float, copy=True), len(space.variables)
    if entries.shape[1:] != (count,):
        raise ValueError(
            f"{name} has {entries.shape[-1]} columns, but there are {count} variables."
        )
    if not np.isfinite(entries.data).all():
        raise ValueError(f"{name} has a coefficient that is not finite.")
    entries.eliminate_zeros()
    return entries


def _sizes(choice: Choice, name: str, variable: str) -> Array:
    """Return the options of a choice that has a coefficient."""
    if not are_numbers(choice.options) or not all(map(math.isfinite, choice.options)):
        raise ValueError(
            f"{name} is linear, so its coefficient for {variable} must be 0: "
            "the options of that Choice are not all numbers."
        )
    return np.array(choice.options, float)


def _slack(entries: csr_array, spacings: Array, space: Space) -> Array:
    """Return how far each sum may pass its limits: not at all, unless it has only decimal steps."""
    terms = entries.tocoo()
    is_decimal = np.array([isinstance(each, Real | Choice) for each in space.variables])
    effects = abs(terms.data) * (spacings * space.discrete)[terms.col]
    least = np.full(entries.shape[0], np.inf)
    np.minimum.at(least, terms.row, effects)
    return np.where(abs(entries) @ is_decimal > 0, _FORGIVEN * least, 0)


def _sums(matrix: Array | csr_array, sizes: dict[int, Array], space: Space, rows: Array) -> Array:
    """Return the constraint's values, in which an absent variable counts as 0."""
    values = space.numbers(rows)
    for index, options in sizes.items():
        values[:, index] = options[rows[:, index].astype(np.intp)]
    return (values * space.conditions.present(rows)) @ matrix.T
