"""The CEC 2015 learning-based suite (Liang et al. 2014), as its program computes it."""

import os
from functools import partial
from math import prod
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy import cos, pi, sin, sqrt

from gravitate._base.jit import jit
from gravitate._base.types import Array, Indices
from gravitate._files.decoding import read_text
from gravitate.problems._problem import Function, Problem, random_rotation, read_dim, rotate_rows
from gravitate.problems._scalable import (
    SCHWEFEL_AT,
    SCHWEFEL_LEAST,
    ackley,
    counting,
    griewank,
    rastrigin,
    rosenbrock,
    rosenbrock_terms,
    sphere,
    total,
)


class Base(NamedTuple):
    """A function that is 0 at z = 0, and the factor that its variables get."""

    function: Function
    scale: float = 1.0


def _elliptic(z: Array) -> Array:
    return total(np.logspace(0, 6, z.shape[1]) * z * z)


def _cigar(z: Array) -> Array:
    return z[:, 0] ** 2 + 1e6 * sphere(z[:, 1:])


@jit
def _weierstrass(z: Array) -> Array:
    values = np.zeros(len(z))
    for i in range(len(z)):
        for t in z[i]:
            # Cubing triples the angle, which spares 20 cosines of huge arguments.
            turn, weight = np.exp(2j * pi * (t + 0.5)), 1.0
            for _ in range(21):
                values[i] += weight * (turn.real + 1)
                turn, weight = turn * turn * turn, weight / 2
                turn *= 1.5 - 0.5 * (turn.real**2 + turn.imag**2)  # Back to unit length.
    return values


def _rosenbrock(z: Array) -> Array:
    return rosenbrock(z + 1)


def _griewank_rosenbrock(z: Array) -> Array:
    t = rosenbrock_terms(z + 1, np.roll(z, -1, axis=1) + 1)
    return total(t * t / 4000 - cos(t) + 1)


def _scaffer(z: Array) -> Array:
    q = z * z + np.roll(z * z, -1, axis=1)
    return total(0.5 + (sin(sqrt(q)) ** 2 - 0.5) / (1 + 0.001 * q) ** 2)


def _happycat(z: Array) -> Array:
    r, t, n = sphere(z - 1), total(z - 1), z.shape[1]
    return abs(r - n) ** 0.25 + (0.5 * r + t) / n + 0.5


def _hgbat(z: Array) -> Array:
    r, t, n = sphere(z - 1), total(z - 1), z.shape[1]
    return sqrt(abs(r * r - t * t)) + (0.5 * r + t) / n + 0.5


def _katsuura(z: Array) -> Array:
    n, powers = z.shape[1], 2.0 ** np.arange(1, 33)
    scaled = z[:, :, None] * powers
    teeth = total(abs(scaled - np.floor(scaled + 0.5)) / powers)
    product: Array = ((1 + counting(z) * teeth) ** (10 / n**1.2)).prod(axis=1)
    return 10 / n**2 * (product - 1)


def _schwefel(z: Array) -> Array:
    u, n = z + SCHWEFEL_AT, z.shape[1]
    beyond = np.maximum(abs(u) - 500, 0)
    folded = np.where(beyond > 0, 500 - np.fmod(abs(u), 500), abs(u))
    terms = np.sign(u) * folded * sin(sqrt(folded)) - beyond * beyond / (10000 * n)
    return -SCHWEFEL_LEAST * n - total(terms)


ELLIPTIC = Base(_elliptic)
CIGAR = Base(_cigar)
ACKLEY = Base(ackley)
RASTRIGIN = Base(rastrigin, 5.12 / 100)
GRIEWANK = Base(griewank, 6)
WEIERSTRASS = Base(_weierstrass, 0.005)
ROSENBROCK = Base(_rosenbrock, 2.048 / 100)
GRIEWANK_ROSENBROCK = Base(_griewank_rosenbrock, 0.05)
SCAFFER = Base(_scaffer)
HAPPYCAT = Base(_happycat, 0.05)
HGBAT = Base(_hgbat, 0.05)
KATSUURA = Base(_katsuura, 0.05)
SCHWEFEL = Base(_schwefel, 10)


class Instance(NamedTuple):
    """Each field has an entry for each component."""

    shifts: Array
    matrices: Array
    shuffles: Indices
    biases: Array


def seeded(number: int, dim: int, components: int, seed: int) -> Instance:
    """An instance of the same kind as the official one. Its results are not comparable."""
    rng = np.random.default_rng([seed, number, dim])
    biases = np.arange(components)
    if components > 5:  # Biases stay within 500, as the official ones do.
        biases = (biases + 1) // 2
    return Instance(
        rng.uniform(-80, 80, (components, dim)),
        np.array([random_rotation(dim, rng) for _ in range(components)]),
        np.array([rng.permutation(dim) for _ in range(components)]),
        100.0 * biases,
    )


def official(
    data_dir: str | os.PathLike[str],
    number: int,
    dim: int,
    components: int,
    shuffled: bool,
    as_stream: bool,
) -> Instance:
    """Read the organisers' files. `as_stream` ignores the lines of the shift file."""
    folder = Path(data_dir).expanduser()
    stride = dim if as_stream else 100  # The numbers on a line.
    shifts = _numbers(folder / f"shift_data_{number}.txt", components, stride)[:, :dim]
    matrices = _numbers(folder / f"M_{number}_D{dim}.txt", components, dim, dim)
    shuffles = np.tile(np.arange(dim), (components, 1))
    if shuffled:
        path = folder / f"shuffle_data_{number}_D{dim}.txt"
        read = _numbers(path, components, dim) - 1
        if not np.array_equal(np.sort(read), shuffles):
            raise ValueError(f"{path} does not hold permutations of 1 to {dim}.")
        shuffles = read.astype(np.intp)
    biases = _numbers(folder / f"bias_{number}.txt", components) if components > 1 else np.zeros(1)
    return Instance(shifts, matrices, shuffles, biases)


def _numbers(path: Path, *shape: int) -> Array:
    """Return the first numbers of a file, in the given shape."""
    words, count = read_text(path).split(), prod(shape)
    try:
        return np.array(words[:count], dtype=float).reshape(shape)
    except ValueError as error:
        raise ValueError(f"{path} must start with {count} numbers: {error}.") from None


#: A hybrid gives each base function its share of the variables.
Hybrid = list[tuple[int, Base]]
_H1: Hybrid = [(3, SCHWEFEL), (3, RASTRIGIN), (4, ELLIPTIC)]
_H2: Hybrid = [(2, GRIEWANK), (2, WEIERSTRASS), (3, ROSENBROCK), (3, SCAFFER)]
_H3: Hybrid = [(1, SCAFFER), (2, HGBAT), (2, ROSENBROCK), (2, SCHWEFEL), (3, ELLIPTIC)]

_SINGLE: list[Base | Hybrid] = [ELLIPTIC, CIGAR, ACKLEY, RASTRIGIN, SCHWEFEL, _H1, _H2, _H3]
#: A function, its sigma and its lambda.
Component: TypeAlias = "tuple[Base | Hybrid, float, float]"
_COMPONENTS: dict[int, list[Component]] = {
    **{number: [(part, 1, 1)] for number, part in enumerate(_SINGLE, start=1)},
    9: [(SCHWEFEL, 20, 1), (RASTRIGIN, 20, 1), (HGBAT, 20, 1)],
    10: [(_H1, 10, 1), (_H2, 30, 1), (_H3, 50, 1)],
    11: [
        (HGBAT, 10, 10),
        (RASTRIGIN, 10, 10),
        (SCHWEFEL, 10, 2.5),
        (WEIERSTRASS, 20, 25),
        (ELLIPTIC, 20, 1e-6),
    ],
    12: [
        (SCHWEFEL, 10, 2.5),
        (RASTRIGIN, 20, 10),
        (ELLIPTIC, 20, 1e-6),
        (SCAFFER, 30, 10),
        (HAPPYCAT, 30, 10),
    ],
    13: [
        (_H3, 10, 1),
        (RASTRIGIN, 10, 10),
        (_H1, 10, 1),
        (SCHWEFEL, 20, 2.5),
        (SCAFFER, 20, 10),
    ],
    14: [
        (HAPPYCAT, 10, 10),
        (GRIEWANK_ROSENBROCK, 20, 2.5),
        (SCHWEFEL, 30, 2.5),
        (SCAFFER, 40, 10),
        (ELLIPTIC, 50, 1e-6),
        (CIGAR, 50, 1e-6),
        (RASTRIGIN, 50, 10),
    ],
    15: [
        (RASTRIGIN, 10, 0.1),
        (WEIERSTRASS, 10, 0.25),
        (HAPPYCAT, 20, 0.1),
        (SCHWEFEL, 20, 0.025),
        (ROSENBROCK, 30, 1e-3),
        (HGBAT, 30, 0.1),
        (KATSUURA, 40, 1e-5),
        (SCAFFER, 40, 10),
        (GRIEWANK_ROSENBROCK, 50, 0.025),
        (ACKLEY, 50, 1e-3),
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
    dim = read_dim(name, dim, (10, 30, 50, 100))
    components = _COMPONENTS[number]
    if early:
        weak = 5e-6 if number == 15 else 5e-4
        components = [
            (part, sigma, weak if part is SCAFFER else k) for part, sigma, k in components
        ]
    if data_dir is None:
        data = seeded(number, dim, len(components), seed)
        name += " (unofficial)"
    else:
        shuffled = any(isinstance(each[0], list) for each in components)
        data = official(data_dir, number, dim, len(components), shuffled, as_stream=early)
    if number == 9:
        data.matrices[0] = np.eye(dim)
    least, solution = 100.0 * number, data.shifts[data.biases.argmin()]
    function = partial(composition, components, data, least)
    return Problem(name, function, [(-100.0, 100.0)] * dim, least, solution, 1e-8)


def composition(components: list[Component], data: Instance, least: float, x: Array) -> Array:
    """With one component, this is a shifted and rotated function, as other years have them too."""
    parts, sigmas, lambdas = zip(*components, strict=True)
    offsets = x - data.shifts[:, None]
    values = [*map(_component, parts, offsets, data.matrices, data.shuffles)]
    if len(values) == 1:
        return values[0] + least
    squares = sphere(offsets).T.copy()
    with np.errstate(divide="ignore"):
        weights = np.exp(-squares / (2 * x.shape[1] * np.square(sigmas))) / sqrt(squares)
    weights[squares == 0] = 1e99
    weights[~weights.any(axis=1)] = 1
    heights = np.column_stack(values) * lambdas + data.biases
    return total(weights * heights) / total(weights) + least


def _component(part: Base | Hybrid, offsets: Array, matrix: Array, shuffle: Indices) -> Array:
    if isinstance(part, Base):
        return part.function(rotate_rows(offsets * part.scale, matrix))
    z, value, start = rotate_rows(offsets, matrix[shuffle]), np.zeros(len(offsets)), 0
    whole = sum(share for share, _ in part)
    for share, base in part:
        stop = start + share * len(shuffle) // whole
        value += base.function(z[:, start:stop] * base.scale)
        start = stop
    return value
