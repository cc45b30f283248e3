"""All the linear constraints as one sparse system, and its solutions in a finite space."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from gravitate._base.types import Array
from gravitate._constraints.feasibility import Constraint, violations
from gravitate._constraints.tolerance import ROUNDING
from gravitate._numerics.lattice import IntegerSystem
from gravitate._space.space import MAX_LISTED, Space

#: A system with more entries than this, zeros included, is too large to try.
_MAX_ENTRIES = 1_000_000


class LinearSystem(NamedTuple):
    """low <= matrix row <= high. The limits include the equalities' tolerances."""

    matrix: csr_array
    low: Array
    high: Array


def stack(linear: list[Constraint]) -> LinearSystem:
    matrix = vstack([csr_array(each.coefficients) for each in linear], format="csr")
    matrix.eliminate_zeros()
    return LinearSystem(
        matrix,
        np.concatenate([each.low - each.tolerance for each in linear]),
        np.concatenate([each.high + each.tolerance for each in linear]),
    )


def list_points(constraints: list[Constraint], space: Space) -> Array | None:
    """Return every row of a finite space that meets the linear constraints, if there are few."""
    linear = [each for each in constraints if each.is_linear]
    if not linear or space.conditions.exist or not 1 < space.size < np.inf:
        return None
    matrix, low, high = stack(linear)
    if matrix.shape[0] * matrix.shape[1] > _MAX_ENTRIES:
        return None
    pad = ROUNDING * np.fmin(abs(low), abs(high))
    pad[pad == np.inf] = 0
    system = IntegerSystem(matrix.toarray(), low - pad, high + pad, *space.ends)
    rows = system.solutions(MAX_LISTED)
    if rows is None:
        return None
    rows = rows[violations(linear, rows)[0] == 0] + 0.0  # Adding 0 turns -0 into 0.
    # In the order in which they were found, neighbours in the list would be much alike.
    return np.random.default_rng(0).permutation(rows)
