"""The covariance of a fit's parameters, and which of them the data do not decide."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from gravitate._base.types import Array, Indices, Mask

#: A direction is decided if the slope along it is this many times its error. Above the second it
#: is known roughly, which counts for the parameters that have only a small part in it.
_DECIDED, _ROUGH = 10, 2
#: A parameter shares in an undecided direction if it does so this many times as much as error
#: alone would make it, or if it is the second part of that direction.
_INVOLVED, _LARGE_PART = 5, 0.03


class ActiveConstraints(NamedTuple):
    """The normals of the active bounds and constraints, a row for each."""

    equalities: Array
    inequalities: Array


class Uncertainty(NamedTuple):
    #: The inverse of J'J, over the directions that are open and measured, and their count.
    inverse: Array
    rank: int
    pinned: Mask
    undecided: Mask


def analyse(factor: Array, errors: Array, active: ActiveConstraints) -> Uncertainty:
    """Return the inverse of J'J, and which parameters are pinned or not decided by the data.

    `factor` is the Jacobian's triangular factor. `errors` has the norm of each column's error.
    """
    held = np.vstack(active)
    kept = _first_independent(held / errors) if len(held) > len(errors) else np.arange(len(held))
    held, found = held[kept], _within(factor, errors, held[kept])
    for index in reversed(np.flatnonzero(kept >= len(active.equalities))):
        # The fit may only have drifted there, along a direction that the data do not decide.
        fewer = np.delete(held, index, axis=0)
        without = _within(factor, errors, fewer)
        if without.rank <= found.rank:
            held, found = fewer, without
    return found


def _first_independent(normals: Array) -> Indices:
    """Return the rows that are linearly independent of earlier ones. Thousands may not be."""
    rest = normals / np.fmax(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    kept: list[int] = []
    while (is_new := np.linalg.norm(rest, axis=1) > 1e-9).any():
        kept.append(first := int(is_new.argmax()))
        direction = rest[first] / np.linalg.norm(rest[first])
        rest = rest - np.outer(rest @ direction, direction)
    return np.array(kept, np.intp)


def _within(factor: Array, errors: Array, normals: Array) -> Uncertainty:
    """Return the uncertainty in the directions that are orthogonal to `normals`.

    Each parameter is scaled so that its column's error is 1.
    """
    normals = normals / errors
    normals /= np.fmax(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    basis = null_space(normals, 1e-9) if len(normals) else np.eye(len(errors))
    pinned = np.linalg.norm(basis, axis=1) < 1e-9
    _, sizes, turned = np.linalg.svd(factor / errors @ basis, full_matrices=False)
    directions, decided = basis @ turned.T, sizes > _DECIDED
    roots = directions / np.fmax(sizes, 1)
    firm, loose = (np.linalg.norm(roots[:, which], axis=1) for which in (decided, ~decided))
    has_large_part = np.linalg.norm(directions[:, ~decided], axis=1) > _LARGE_PART
    root = roots[:, sizes > _ROUGH] / errors[:, None]
    undecided = ~pinned & (has_large_part | (loose > _INVOLVED * firm))
    return Uncertainty(root @ root.T, int(decided.sum()), pinned, undecided)
