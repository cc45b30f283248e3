"""The covariance of a fit's parameters, and which of them the data do not decide."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from gravitate._base.types import Array, Mask

#: A direction is decided if a step along it changes the residuals by this many times their error.
_DECIDED = 10
#: A parameter shares in an undecided direction if it does so this many times as much as error
#: alone would make it.
_INVOLVED = 5


class Uncertainty(NamedTuple):
    #: The inverse of J'J, over the directions that are open and decided, and their count.
    inverse: Array
    rank: int
    pinned: Mask
    undecided: Mask


def analyse(changes: Array, error: float, walls: Array) -> Uncertainty:
    """`changes` is the Jacobian's triangular factor, in units of each parameter's step, so that
    all its columns have the same `error`. No direction leads across a row of `walls`.
    """
    count = changes.shape[1]
    lengths = np.linalg.norm(walls, axis=1, keepdims=True)
    basis = null_space(walls / np.fmax(lengths, 1e-300), 1e-7) if len(walls) else np.eye(count)
    pinned = np.linalg.norm(basis, axis=1) < 1e-7
    _, sizes, turned = np.linalg.svd(changes @ basis, full_matrices=False)
    directions, decided = basis @ turned.T, sizes > _DECIDED * error
    root = directions[:, decided] / sizes[decided]
    loose = np.linalg.norm(directions[:, ~decided] / np.fmax(sizes[~decided], error), axis=1)
    undecided = ~pinned & (loose > _INVOLVED * np.linalg.norm(root, axis=1))
    return Uncertainty(root @ root.T, int(decided.sum()), pinned, undecided)
