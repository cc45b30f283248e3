"""Test functions of a fixed dimension. Each takes (n, dim) rows and returns n values."""

from itertools import product
from typing import Any

import numpy as np
from numpy import cos, exp, pi, sin, sqrt

from gravitate._base.types import Array
from gravitate.problems._problem import named
from gravitate.problems._scalable import quiet, sphere, total

_HOLES = np.fliplr([*product(range(-32, 33, 16), repeat=2)])
_KOWALIK_A = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
_KOWALIK_B = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])
_HARTMANN_C = np.array([1, 1.2, 3, 3.2])
_HARTMANN_3_A = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
_HARTMANN_3_P = 1e-4 * np.array(
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
)
_HARTMANN_6_A = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_6_P = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
# Gu and Pan's table has 0.1415 for the usual 0.1451, which moves the minimum to -3.32200.
_HARTMANN_6_P_GU = np.where(np.isclose(_HARTMANN_6_P, 0.1451), 0.1415, _HARTMANN_6_P)
_LANGERMANN_A = np.array([[3, 5], [5, 2], [2, 1], [1, 4], [7, 9]])
_SHEKEL_BETA = np.array([1, 2, 2, 4, 4, 6, 3, 7, 5, 5]) / 10
_SHEKEL_C = np.array([[4, 1, 8, 6, 3, 2, 5, 8, 6, 7], [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6]] * 2).T


@named(65.536, [-31.978335, -31.978335], 0.99800383779445)
def foxholes(x: Array) -> Array:
    squares = (x[:, None] - _HOLES) ** 2
    cubes = squares * squares * squares
    return 1 / (0.002 + total(1 / (np.arange(1, 26) + cubes[..., 0] + cubes[..., 1])))


@named(5, [0.19283345, 0.19083625, 0.1231173, 0.13576599], 3.074859878056e-4)
@quiet
def kowalik(x: Array) -> Array:
    p, q, r, s = x.T[:, :, None]
    b = _KOWALIK_B
    return sphere(_KOWALIK_A - p * (b * b + b * q) / (b * b + b * r + s))


@named(2, [0, -1], 3)
def goldstein_price(x: Array) -> Array:
    a, b = x.T
    first = 19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b
    second = 18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


def _hartmann(x: Array, a: Array, p: Array) -> Array:
    return -total(_HARTMANN_C * exp(-total(a * (x[:, None] - p) ** 2)))


@named((0, 1), [0.11458887, 0.5556489, 0.85254699], -3.862779787332663)
def hartmann_3(x: Array) -> Array:
    return _hartmann(x, _HARTMANN_3_A, _HARTMANN_3_P)


@named((0, 1), [0.18739527, 0.19415153, 0.55791778, 0.26477962], -3.1344941412224)
def hartmann_4(x: Array) -> Array:
    return (1.1 + _hartmann(x, _HARTMANN_6_A[:, :4], _HARTMANN_6_P[:, :4])) / 0.839


@named(
    (0, 1),
    [0.20168951, 0.15001069, 0.47687398, 0.27533243, 0.31165162, 0.65730053],
    -3.322368011415515,
)
def hartmann_6(x: Array) -> Array:
    return _hartmann(x, _HARTMANN_6_A, _HARTMANN_6_P)


@named(
    (0, 1),
    [0.20170762, 0.14678095, 0.47674485, 0.27534239, 0.31165188, 0.65727516],
    -3.321995171584243,
)
def hartmann_6_gu(x: Array) -> Array:
    return _hartmann(x, _HARTMANN_6_A, _HARTMANN_6_P_GU)


@named(4.5, [3, 0.5])
def beale(x: Array) -> Array:
    a, b = x.T
    return (1.5 - a + a * b) ** 2 + (2.25 - a + a * b * b) ** 2 + (2.625 - a + a * b * b * b) ** 2


@named(10, [1, 1, 1, 1])
def colville(x: Array) -> Array:
    a, b, c, d = x.T
    valleys = 100 * (b - a * a) ** 2 + (1 - a) ** 2 + 90 * (d - c * c) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


@named([(-5, 10), (0, 15)], [pi, 2.275], 5 / (4 * pi))
def branin(x: Array) -> Array:
    a, b = x.T
    valley = b - 5.1 / (4 * pi * pi) * a * a + 5 / pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(a) + 10


@named(100, [0, -50])
def tripod(x: Array) -> Array:
    (a, b), (p, q) = x.T, (x >= 0).T.astype(float)
    return q * (1 + p) + abs(a + 50 * q * (1 - 2 * p)) + abs(b + 50 * (1 - 2 * q))


def ratio_error(a: Any, b: Any, c: Any, d: Any) -> Any:
    """How far four gears with these counts of teeth miss the wanted ratio."""
    return (1 / 6.931 - a * b / (c * d)) ** 2


@named((12, 60), [19, 16, 43, 49], ratio_error(19, 16, 43, 49))
def gear_train(x: Array) -> Array:
    """Teeth are whole numbers, so each variable is rounded."""
    return ratio_error(*np.rint(x).T)


@named([(-3, 3), (-2, 2)], [0.08984201, -0.7126564], -1.0316284534898776)
def six_hump_camel(x: Array) -> Array:
    a, b = x.T
    return (4 - 2.1 * a * a + (a * a) ** 2 / 3) * a * a + a * b + (4 * b * b - 4) * b * b


@named(5, [0, 0])
def three_hump_camel(x: Array) -> Array:
    a, b = x.T
    return (2 - 1.05 * a * a + (a * a) ** 2 / 6) * a * a + a * b + b * b


@named(100, [pi, pi], -1)
def easom(x: Array) -> Array:
    return -cos(x).prod(axis=1) * exp(-sphere(x - pi))


@named([(0, 5), (0, 6)], [4, 2], -52 / 3 * exp(-2))
def hosaki(x: Array) -> Array:
    a, b = x.T
    return (1 - 8 * a + 7 * a**2 - 7 / 3 * a**3 + a**4 / 4) * b * b * exp(-b)


@named([(-1.5, 4), (-3, 4)], [-0.54719755, -1.54719755], -1.9132229549810367)
def mccormick(x: Array) -> Array:
    a, b = x.T
    return sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1


@named([(-15, -5), (-3, 3)], [-10, 1])
def bukin_6(x: Array) -> Array:
    a, b = x.T
    return 100 * sqrt(abs(b - 0.01 * a * a)) + 0.01 * abs(a + 10)


@named(10, [1.3494066, 1.3494066], -2.0626118708227397)
def cross_in_tray(x: Array) -> Array:
    return -1e-4 * (abs(sin(x).prod(axis=1)) * exp(abs(100 - sqrt(sphere(x)) / pi)) + 1) ** 0.1


@named(5.12, [0, 0], -1)
def drop_wave(x: Array) -> Array:
    return -(1 + cos(12 * sqrt(sphere(x)))) / (0.5 * sphere(x) + 2)


@named(512, [512, 404.23180525], -959.640662720851)
def eggholder(x: Array) -> Array:
    a, b = x[:, 0], x[:, 1] + 47
    return -b * sin(sqrt(abs(b + a / 2))) - a * sin(sqrt(abs(a - b)))


@named((0.5, 2.5), [0.54856344], -0.8690111349894999)
def gramacy_lee(x: Array) -> Array:
    a = x[:, 0]
    return sin(10 * pi * a) / (2 * a) + (a - 1) ** 4


@named(10, [8.05502347, 9.66459002], -19.208502567886757)
def holder_table(x: Array) -> Array:
    a, b = x.T
    return -abs(sin(a) * cos(b) * exp(abs(1 - sqrt(sphere(x)) / pi)))


@named((0, 10), [2.79340221, 1.5972325], -4.1558092918477865)
def langermann(x: Array) -> Array:
    squares = sphere(x[:, None] - _LANGERMANN_A)
    return total(np.array([1, 2, 5, 2, 3]) * exp(-squares / pi) * cos(pi * squares))


def schaffer(wave: Array, squared_radius: Array) -> Array:
    """The form of Schaffer's functions: a wave that dies away to 0.5."""
    return 0.5 + (wave**2 - 0.5) / (1 + 0.001 * squared_radius) ** 2


@named(100, [0, 0])
def schaffer_2(x: Array) -> Array:
    a, b = x.T**2
    return schaffer(sin(a - b), a + b)


@named(100, [0, 1.25313183], 0.29257863203598033)
def schaffer_4(x: Array) -> Array:
    a, b = x.T**2
    return schaffer(cos(sin(abs(a - b))), a + b)


@named(10, [-0.8003211, -1.42512843], -186.7309088310239)
def shubert(x: Array) -> Array:
    i = np.arange(1.0, 6.0)
    return total(i * cos((i + 1) * x[:, :, None] + i)).prod(axis=1)


@named(100, [0, 0])
def bohachevsky(x: Array) -> Array:
    a, b = x.T
    return a * a + 2 * b * b - 0.3 * cos(3 * pi * a) - 0.4 * cos(4 * pi * b) + 0.7


@named(10, [1, 3])
def booth(x: Array) -> Array:
    a, b = x.T
    return (a + 2 * b - 7) ** 2 + (2 * a + b - 5) ** 2


@named(10, [0, 0])
def matyas(x: Array) -> Array:
    a, b = x.T
    return 0.26 * sphere(x) - 0.48 * a * b


@named((0, 4), [1, 2, 2, 3])
def power_sum(x: Array) -> Array:
    return sphere(total(x[:, None] ** np.arange(1, 5)[:, None]) - np.array([8, 18, 44, 114]))


@named((0, 1), [0.75724876], -6.020740055767083)
def forrester(x: Array) -> Array:
    a = x[:, 0]
    return (6 * a - 2) ** 2 * sin(12 * a - 4)


@named((0, 10), [4.00074687, 3.99950948] * 2, -10.536443153483532)
def shekel(x: Array) -> Array:
    return -total(1 / (sphere(x[:, None] - _SHEKEL_C) + _SHEKEL_BETA))
