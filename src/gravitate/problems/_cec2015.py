"""The CEC 2015 learning-based suite (Liang et al. 2014), as its program computes it."""

import os
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy import cos, pi, sin, sqrt

from gravitate._base.jit import jit
from gravitate._base.types import Array, Indices
from gravitate._files.files import read_text
from gravitate.problems._fixed import schaffer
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

# The base functions. Each is 0 at z = 0.


def _elliptic(z: Array) -> Array:
    return total(np.logspace(0, 6, z.shape[1]) * z * z)


def _cigar(z: Array) -> Array:
    return z[:, 0] ** 2 + 1e6 * sphere(z[:, 1:])


def _weierstrass(z: Array) -> Array:
    return _weierstrass_loop(z)  # A compiled function would reach a worker as another object.


@jit
def _weierstrass_loop(z: Array) -> Array:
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


def rosenbrock_at_0(z: Array) -> Array:
    return rosenbrock(z + 1)


def griewank_rosenbrock(z: Array) -> Array:
    t = rosenbrock_terms(z + 1, np.roll(z, -1, axis=1) + 1)
    return total(t * t / 4000 - cos(t) + 1)


def scaffer(z: Array) -> Array:
    q = z * z + np.roll(z * z, -1, axis=1)
    return total(schaffer(sin(sqrt(q)), q))


def _happycat(z: Array) -> Array:
    r, t, n = sphere(z - 1), total(z - 1), z.shape[1]
    return abs(r - n) ** 0.25 + (0.5 * r + t) / n + 0.5


def hgbat(z: Array) -> Array:
    r, t, n = sphere(z - 1), total(z - 1), z.shape[1]
    return sqrt(abs(r * r - t * t)) + (0.5 * r + t) / n + 0.5


def _katsuura(z: Array) -> Array:
    n, powers = z.shape[1], 2.0 ** np.arange(1, 33)
    scaled = z[:, :, None] * powers
    teeth = total(abs(scaled - np.floor(scaled + 0.5)) / powers)
    product = ((1 + counting(z) * teeth) ** (10 / n**1.2)).prod(axis=1)
    return 10 / n**2 * (product - 1)


def schwefel(z: Array) -> Array:
    u, n = z + SCHWEFEL_AT, z.shape[1]
    beyond = np.maximum(abs(u) - 500, 0)
    folded = np.where(beyond > 0, 500 - np.fmod(abs(u), 500), abs(u))
    terms = np.sign(u) * folded * sin(sqrt(folded)) - beyond * beyond / (10000 * n)
    return -SCHWEFEL_LEAST * n - total(terms)


#: The factor that a base function's variables get, where it is not 1.
_SCALES: dict[Function, float] = {
    rastrigin: 5.12 / 100,
    griewank: 6,
    _weierstrass: 0.005,
    rosenbrock_at_0: 2.048 / 100,
    griewank_rosenbrock: 0.05,
    _happycat: 0.05,
    hgbat: 0.05,
    _katsuura: 0.05,
    schwefel: 10,
}


class Instance(NamedTuple):
    """Each field has an entry for each component."""

    shifts: Array
    matrices: Array
    shuffles: Indices
    biases: Array


def seeded(number: int, dim: int, components: int, seed: int) -> Instance:
    """An instance of the same kind as the official one. Its results are not comparable."""
    rng = np.random.default_rng([seed, number, dim])
    biases: Any = np.arange(components)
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
Hybrid: TypeAlias = list[tuple[int, Function]]
_H1: Hybrid = [(3, schwefel), (3, rastrigin), (4, _elliptic)]
_H2: Hybrid = [(2, griewank), (2, _weierstrass), (3, rosenbrock_at_0), (3, scaffer)]
_H3: Hybrid = [(1, scaffer), (2, hgbat), (2, rosenbrock_at_0), (2, schwefel), (3, _elliptic)]

_SINGLE: list[Function | Hybrid] = [_elliptic, _cigar, ackley, rastrigin, schwefel, _H1, _H2, _H3]
#: A function, its sigma and its lambda.
Component: TypeAlias = tuple[Function | Hybrid, float, float]
_COMPONENTS: dict[int, list[Component]] = {
    **{number: [(part, 1, 1)] for number, part in enumerate(_SINGLE, start=1)},
    9: [(schwefel, 20, 1), (rastrigin, 20, 1), (hgbat, 20, 1)],
    10: [(_H1, 10, 1), (_H2, 30, 1), (_H3, 50, 1)],
    11: [
        (hgbat, 10, 10),
        (rastrigin, 10, 10),
        (schwefel, 10, 2.5),
        (_weierstrass, 20, 25),
        (_elliptic, 20, 1e-6),
    ],
    12: [
        (schwefel, 10, 2.5),
        (rastrigin, 20, 10),
        (_elliptic, 20, 1e-6),
        (scaffer, 30, 10),
        (_happycat, 30, 10),
    ],
    13: [
        (_H3, 10, 1),
        (rastrigin, 10, 10),
        (_H1, 10, 1),
        (schwefel, 20, 2.5),
        (scaffer, 20, 10),
    ],
    14: [
        (_happycat, 10, 10),
        (griewank_rosenbrock, 20, 2.5),
        (schwefel, 30, 2.5),
        (scaffer, 40, 10),
        (_elliptic, 50, 1e-6),
        (_cigar, 50, 1e-6),
        (rastrigin, 50, 10),
    ],
    15: [
        (rastrigin, 10, 0.1),
        (_weierstrass, 10, 0.25),
        (_happycat, 20, 0.1),
        (schwefel, 20, 0.025),
        (rosenbrock_at_0, 30, 1e-3),
        (hgbat, 30, 0.1),
        (_katsuura, 40, 1e-5),
        (scaffer, 40, 10),
        (griewank_rosenbrock, 50, 0.025),
        (ackley, 50, 1e-3),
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
            (part, sigma, weak if part is scaffer else k) for part, sigma, k in components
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


def _component(part: Function | Hybrid, offsets: Array, matrix: Array, shuffle: Indices) -> Array:
    if callable(part):
        return part(rotate_rows(offsets * _SCALES.get(part, 1), matrix))
    z, value, start = rotate_rows(offsets, matrix[shuffle]), np.zeros(len(offsets)), 0
    whole = sum(share for share, _ in part)
    for share, base in part:
        stop = start + share * len(shuffle) // whole
        value += base(z[:, start:stop] * _SCALES.get(base, 1))
        start = stop
    return value
