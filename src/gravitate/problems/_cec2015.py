"""The CEC 2015 learning-based suite (Liang et al. 2014), as its program computes it."""

import os
from dataclasses import dataclass

import numpy as np

from gravitate._base.types import Array, Indices
from gravitate.problems import _cec_bases as b
from gravitate.problems._catalogue import read_dim
from gravitate.problems._cec2015_data import Instance, official, seeded
from gravitate.problems._problem import Function, Problem
from gravitate.problems._scalable import sphere, total
from gravitate.problems._transforms import rotate_rows

CEC2015_DIMS = (10, 30, 50, 100)

#: A hybrid gives each base function its share of the variables.
Hybrid = list[tuple[int, b.Base]]
_H1: Hybrid = [(3, b.SCHWEFEL), (3, b.RASTRIGIN), (4, b.ELLIPTIC)]
_H2: Hybrid = [(2, b.GRIEWANK), (2, b.WEIERSTRASS), (3, b.ROSENBROCK), (3, b.SCAFFER)]
_H3: Hybrid = [(1, b.SCAFFER), (2, b.HGBAT), (2, b.ROSENBROCK), (2, b.SCHWEFEL), (3, b.ELLIPTIC)]

_SINGLE: list[b.Base | Hybrid] = [
    b.ELLIPTIC,
    b.CIGAR,
    b.ACKLEY,
    b.RASTRIGIN,
    b.SCHWEFEL,
    _H1,
    _H2,
    _H3,
]
#: Each component's function, sigma and lambda.
_COMPONENTS: dict[int, list[tuple[b.Base | Hybrid, float, float]]] = {
    **{number: [(part, 1, 1)] for number, part in enumerate(_SINGLE, start=1)},
    9: [(b.SCHWEFEL, 20, 1), (b.RASTRIGIN, 20, 1), (b.HGBAT, 20, 1)],
    10: [(_H1, 10, 1), (_H2, 30, 1), (_H3, 50, 1)],
    11: [
        (b.HGBAT, 10, 10),
        (b.RASTRIGIN, 10, 10),
        (b.SCHWEFEL, 10, 2.5),
        (b.WEIERSTRASS, 20, 25),
        (b.ELLIPTIC, 20, 1e-6),
    ],
    12: [
        (b.SCHWEFEL, 10, 2.5),
        (b.RASTRIGIN, 20, 10),
        (b.ELLIPTIC, 20, 1e-6),
        (b.SCAFFER, 30, 10),
        (b.HAPPYCAT, 30, 10),
    ],
    13: [
        (_H3, 10, 1),
        (b.RASTRIGIN, 10, 10),
        (_H1, 10, 1),
        (b.SCHWEFEL, 20, 2.5),
        (b.SCAFFER, 20, 10),
    ],
    14: [
        (b.HAPPYCAT, 10, 10),
        (b.GRIEWANK_ROSENBROCK, 20, 2.5),
        (b.SCHWEFEL, 30, 2.5),
        (b.SCAFFER, 40, 10),
        (b.ELLIPTIC, 50, 1e-6),
        (b.CIGAR, 50, 1e-6),
        (b.RASTRIGIN, 50, 10),
    ],
    15: [
        (b.RASTRIGIN, 10, 0.1),
        (b.WEIERSTRASS, 10, 0.25),
        (b.HAPPYCAT, 20, 0.1),
        (b.SCHWEFEL, 20, 0.025),
        (b.ROSENBROCK, 30, 1e-3),
        (b.HGBAT, 30, 0.1),
        (b.KATSUURA, 40, 1e-5),
        (b.SCAFFER, 40, 10),
        (b.GRIEWANK_ROSENBROCK, 50, 0.025),
        (b.ACKLEY, 50, 1e-3),
    ],
}


def cec2015(
    name: str,
    number: int,
    dim: int | None,
    data_dir: str | os.PathLike[str] | None,
    seed: int,
    early: bool,
) -> Problem:
    """`early` is the revision before the fix of 26 December 2014."""
    dim = read_dim(name, dim, CEC2015_DIMS)
    parts, sigmas, lambdas = zip(*_COMPONENTS[number], strict=True)
    if early:
        weak = 5e-6 if number == 15 else 5e-4
        lambdas = tuple(weak if p is b.SCAFFER else k for p, k in zip(parts, lambdas, strict=True))
    if data_dir is None:
        data = seeded(number, dim, len(parts), seed)
        name += f" instance={seed}" * (seed != 1) + " (unofficial)"
    else:
        shuffled = not all(isinstance(part, b.Base) for part in parts)
        data = official(data_dir, number, dim, len(parts), shuffled, as_stream=early)
    if number == 9:
        data.matrices[0] = np.eye(dim)
    function = _Composition(parts, np.array(sigmas), np.array(lambdas), data, 100.0 * number)
    solution = data.shifts[data.biases.argmin()]
    return Problem(name, function, [(-100.0, 100.0)] * dim, 100.0 * number, solution, 1e-8)


def placed(part: b.Base | Hybrid, data: Instance, least: float) -> Function:
    """Return one function, shifted and rotated, as other years' suites have them too."""
    return _Composition((part,), np.ones(1), np.ones(1), data, least)


@dataclass(frozen=True)
class _Composition:
    parts: tuple[b.Base | Hybrid, ...]
    sigmas: Array
    lambdas: Array
    data: Instance
    least: float

    def __call__(self, x: Array) -> Array:
        data = self.data
        offsets = x - data.shifts[:, None, :]
        placed = zip(self.parts, offsets, data.matrices, data.shuffles, strict=True)
        values = [_component(*each) for each in placed]
        if len(values) == 1:
            return values[0] + self.least
        squares = sphere(offsets).T.copy()
        with np.errstate(divide="ignore"):
            weights = np.exp(-squares / (2 * x.shape[1] * self.sigmas**2)) / np.sqrt(squares)
        weights[squares == 0] = 1e99
        weights[~weights.any(axis=1)] = 1
        heights = self.lambdas * np.column_stack(values) + data.biases
        return total(weights * heights) / total(weights) + self.least


def _component(part: b.Base | Hybrid, offsets: Array, matrix: Array, shuffle: Indices) -> Array:
    if isinstance(part, b.Base):
        return part.function(rotate_rows(offsets * part.scale, matrix))
    z, value, start = rotate_rows(offsets, matrix[shuffle]), np.zeros(len(offsets)), 0
    whole = sum(share for share, _ in part)
    for share, base in part:
        stop = start + share * len(shuffle) // whole
        value += base.function(z[:, start:stop] * base.scale)
        start = stop
    return value
