"""Test functions of any dimension. Each takes (n, dim) rows and returns n values.

The first 13 are f1 to f13 of Yao, Liu and Lin (1999), in their order.
"""

import hashlib
from functools import cache

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from scipy.optimize import minimize_scalar

from gravitate._base.types import Array
from gravitate.problems._problem import named

#: The least value of one term of Schwefel 2.26, and where it lies.
SCHWEFEL_LEAST, SCHWEFEL_AT = -418.9828872724338, 420.9687462275036
#: For a formula that gives infinity or NaN in part of its box, which counts as a failed point.
quiet = np.errstate(all="ignore")


def total(terms: Array) -> Array:
    """Sum over the last axis."""
    return np.add.reduce(terms, axis=-1)


def counting(x: Array) -> Array:
    """1, 2, ..., dim."""
    return np.arange(1.0, x.shape[1] + 1)


def _up_to(dim: int) -> Array:
    return np.arange(1.0, dim + 1)


@named(100)
def sphere(x: Array) -> Array:
    return total(x * x)


@named(10)
@quiet  # The product passes 1e308 in a few hundred dimensions.
def schwefel_2_22(x: Array) -> Array:
    return total(abs(x)) + abs(x).prod(axis=1)


@named(100)
def schwefel_1_2(x: Array) -> Array:
    return sphere(x.cumsum(axis=1))


@named(100)
def schwefel_2_21(x: Array) -> Array:
    return abs(x).max(axis=1)


def rosenbrock_terms(a: Array, b: Array) -> Array:
    return 100 * (b - a * a) ** 2 + (a - 1) ** 2


@named(30, 1, least_dim=2)
def rosenbrock(x: Array) -> Array:
    return total(rosenbrock_terms(x[:, :-1], x[:, 1:]))


@named(100)
def step(x: Array) -> Array:
    return sphere(np.floor(x + 0.5))


@named(1.28)
def noisy_quartic(x: Array) -> Array:
    """The noise, uniform on [0, 1), is a hash of the point: no worker can repeat another's."""
    digests = b"".join(hashlib.blake2s(row.tobytes(), digest_size=8).digest() for row in x)
    return quartic(x) + (np.frombuffer(digests, "<u8") >> 11) * 2.0**-53


@named(500, SCHWEFEL_AT, lambda d: SCHWEFEL_LEAST * d, confined=True)
def schwefel_2_26(x: Array) -> Array:
    return -total(x * sin(sqrt(abs(x))))


@named(5.12)
def rastrigin(x: Array) -> Array:
    return total(x * x - 10 * cos(2 * pi * x) + 10)


@named(32)
def ackley(x: Array) -> Array:
    dim = x.shape[1]
    return 20 - 20 * exp(-0.2 * sqrt(sphere(x) / dim)) + (np.e - exp(total(cos(2 * pi * x)) / dim))


@named(600)
def griewank(x: Array) -> Array:
    return sphere(x) / 4000 - cos(x / sqrt(counting(x))).prod(axis=1) + 1


def _penalty(x: Array, limit: float) -> Array:
    return 100 * sphere(np.maximum(abs(x) - limit, 0) ** 2)


def _levy_chain(y: Array, waves: Array, last_weight: Array | float) -> Array:
    """The first wave, and each variable's squared distance from 1, weighted by the next wave."""
    squares = (y - 1) ** 2
    return waves[:, 0] + total(squares[:, :-1] * (1 + waves[:, 1:])) + squares[:, -1] * last_weight


@named(50, -1)
def penalized_1(x: Array) -> Array:
    y = 1 + (x + 1) / 4
    return pi / x.shape[1] * _levy_chain(y, 10 * sin(pi * y) ** 2, 1) + _penalty(x, 10)


@named(50, 1)
def penalized_2(x: Array) -> Array:
    return levy_montalvo_2(x) + _penalty(x, 5)


@named(5.12)
def quartic(x: Array) -> Array:
    return total(counting(x) * (x * x) ** 2)


@named(10)
def alpine(x: Array) -> Array:
    return total(abs(x * sin(x) + 0.1 * x))


@named(1)
def exponential(x: Array) -> Array:
    return 1 - exp(-0.5 * sphere(x))


@named((-1, 4), least_dim=2)
@quiet
def brown(x: Array) -> Array:
    a, b = x[:, :-1] ** 2, x[:, 1:] ** 2
    return total(a ** (b + 1) + b ** (a + 1))


@named(10)
def sum_squares(x: Array) -> Array:
    return total(counting(x) * x * x)


@named(1)
@quiet
def different_powers(x: Array) -> Array:
    return total(abs(x) ** (counting(x) + 1))


@named(65.536)
def rotated_ellipsoid(x: Array) -> Array:
    """The sum over i of x_1^2 + ... + x_i^2. Despite its usual name it is separable."""
    return total(counting(x)[::-1] * x * x)


@named(10, 1)
def levy(x: Array) -> Array:
    w = 1 + (x - 1) / 4
    early, late = w[:, :-1], w[:, -1]
    chain = total((early - 1) ** 2 * (1 + 10 * sin(pi * early + 1) ** 2))
    last = (late - 1) ** 2 * (1 + sin(2 * pi * late) ** 2)
    return sin(pi * w[:, 0]) ** 2 + chain + last


@named(10, 1)
def levy_13(x: Array) -> Array:
    return _levy_chain(x, sin(3 * pi * x) ** 2, 1 + sin(2 * pi * x[:, -1]) ** 2)


@named(5, 1)
def levy_montalvo_2(x: Array) -> Array:
    return 0.1 * levy_13(x)


def _powers(x: Array) -> Array:
    """Entry [n, i, j] is x[n, j] to the power i + 1."""
    return x[:, None, :].repeat(x.shape[1], axis=1).cumprod(axis=1)


@named(lambda d: d, lambda d: 1 / _up_to(d))
@quiet
def perm_0(x: Array) -> Array:
    j = counting(x)
    return sphere(total((j + 10) * (_powers(x) - _powers(1 / j[None]))))


@named(lambda d: d, _up_to)
@quiet
def perm(x: Array) -> Array:
    j = counting(x)
    return sphere(total((_powers(j[None]) + 0.5) * (_powers(x / j) - 1)))


@named(lambda d: d * d, lambda d: _up_to(d) * _up_to(d)[::-1], lambda d: -d * (d + 4) * (d - 1) / 6)
def trid(x: Array) -> Array:
    return sphere(x - 1) - total(x[:, 1:] * x[:, :-1])


@named((-5, 10))
def zakharov(x: Array) -> Array:
    lever = total(0.5 * counting(x) * x) ** 2
    return sphere(x) + lever + lever * lever


@named(10, lambda d: 2 ** (2 ** (1 - _up_to(d)) - 1))
def dixon_price(x: Array) -> Array:
    return (x[:, 0] - 1) ** 2 + total(counting(x)[1:] * (2 * x[:, 1:] ** 2 - x[:, :-1]) ** 2)


def _michalewicz_terms(x: Array, index: Array | float) -> Array:
    return -sin(x) * (sin(index * x * x / pi) ** 2) ** 10


@cache
def _michalewicz_coordinate(index: int) -> float:
    """The function is separable, and each term is least close to its deepest ridge."""
    ridges = pi * np.sqrt((np.arange(index) + 0.5) / index)
    ridge = ridges[_michalewicz_terms(ridges, index).argmin()]
    found = minimize_scalar(
        lambda offset: _michalewicz_terms(ridge + offset, index),
        bounds=(-0.3 / index, 0.3 / index),
        options={"xatol": 1e-13},
    )
    return float(ridge + found.x)


def _michalewicz_solution(dim: int) -> Array:
    return np.array([_michalewicz_coordinate(index) for index in range(1, dim + 1)])


@named(
    (0, pi),
    _michalewicz_solution,
    lambda d: michalewicz(_michalewicz_solution(d)[None])[0],
    confined=True,
)
def michalewicz(x: Array) -> Array:
    return total(_michalewicz_terms(x, counting(x)))


@named((-4, 5), least_dim=4)
def powell(x: Array) -> Array:
    """Variables beyond a multiple of four play no part."""
    a, b, c, d = (x[:, first : x.shape[1] // 4 * 4 : 4] for first in range(4))
    return (
        sphere(a + 10 * b)
        + 5 * sphere(c - d)
        + sphere((b - 2 * c) ** 2)
        + 10 * sphere((a - d) ** 2)
    )


@named(5, -2.90353403, lambda d: -39.16616570377142 * d)
def styblinski_tang(x: Array) -> Array:
    return 0.5 * total((x * x - 16) * x * x + 5 * x)
