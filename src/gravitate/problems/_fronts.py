"""Problems with several objectives: ZDT (Zitzler, Deb and Thiele 2000), and DTLZ with three.

DTLZ is from Deb, Thiele, Laumanns and Zitzler (2002). In both, the first variables run along the
front, and the others set the distance g from it.
"""

from dataclasses import dataclass
from math import pi

import numpy as np

from gravitate._base.types import Array
from gravitate.problems._catalogue import read_dim
from gravitate.problems._problem import Function, Problem

#: A run succeeds if it misses at most this share of the hypervolume.
_ACCEPTABLE = 0.01
#: The points of the true front that a problem carries.
_SAMPLE = 1600


def _zdt_distance(x: Array) -> Array:
    return 1 + 9 * x[:, 1:].mean(axis=1)


def _convex(first: Array, g: Array) -> Array:
    return np.column_stack([first, g - np.sqrt(first * g)])


def _concave(first: Array, g: Array) -> Array:
    return np.column_stack([first, g - first**2 / g])


def _zdt1(x: Array) -> Array:
    return _convex(x[:, 0], _zdt_distance(x))


def _zdt2(x: Array) -> Array:
    return _concave(x[:, 0], _zdt_distance(x))


def _zdt3(x: Array) -> Array:
    return _zdt1(x) - np.outer(x[:, 0] * np.sin(10 * pi * x[:, 0]), [0, 1])


def _zdt4(x: Array) -> Array:
    return _convex(x[:, 0], 1 + (10 + x[:, 1:] ** 2 - 10 * np.cos(4 * pi * x[:, 1:])).sum(axis=1))


def _zdt6(x: Array) -> Array:
    first = 1 - np.exp(-4 * x[:, 0]) * np.sin(6 * pi * x[:, 0]) ** 6
    return _concave(first, 1 + 9 * x[:, 1:].mean(axis=1) ** 0.25)


def _bowl(x: Array) -> Array:
    return ((x[:, 2:] - 0.5) ** 2).sum(axis=1)


def _ripples(x: Array) -> Array:
    return 100 * (_bowl(x) + (1 - np.cos(20 * pi * (x[:, 2:] - 0.5))).sum(axis=1))


def _sphere(shares: Array, g: Array) -> Array:
    """Return the points at a radius of 1 + g, and at these two shares of a right angle."""
    (cos_a, cos_b), (sin_a, sin_b) = np.cos(shares.T * pi / 2), np.sin(shares.T * pi / 2)
    return np.column_stack([cos_a * cos_b, cos_a * sin_b, sin_a]) * (1 + g[:, None])


def _arc(x: Array, g: Array) -> Array:
    return _sphere(np.column_stack([x[:, 0], (0.5 + g * x[:, 1]) / (1 + g)]), g)


def _dtlz1(x: Array) -> Array:
    a, b = x[:, :2].T
    return np.column_stack([a * b, a * (1 - b), 1 - a]) * (1 + _ripples(x)[:, None]) / 2


def _dtlz2(x: Array) -> Array:
    return _sphere(x[:, :2], _bowl(x))


def _dtlz3(x: Array) -> Array:
    return _sphere(x[:, :2], _ripples(x))


def _dtlz4(x: Array) -> Array:
    return _sphere(x[:, :2] ** 100, _bowl(x))


def _dtlz5(x: Array) -> Array:
    return _arc(x, _bowl(x))


def _dtlz6(x: Array) -> Array:
    return _arc(x, (x[:, 2:] ** 0.1).sum(axis=1))


def _dtlz7(x: Array) -> Array:
    waves = (x[:, :2] * (1 + np.sin(3 * pi * x[:, :2]))).sum(axis=1)
    return np.column_stack([x[:, :2], 3 * (2 + 9 * x[:, 2:].mean(axis=1)) - waves])


@dataclass(frozen=True)
class FrontDefinition:
    function: Function
    objectives: int
    dim: int
    #: The true front's, in the units of `Problem.hypervolume`.
    hypervolume: float
    #: On the true front, the first variables lie within these stretches, and the others here.
    stretches: tuple[tuple[float, float], ...] = ((0, 1),)
    rest: float = 0.0
    rest_box: tuple[float, float] = (0.0, 1.0)
    #: Another function with the same front, if this one crowds its points.
    twin: Function | None = None

    def problem(self, name: str, dim: int | None) -> Problem:
        dim, along = read_dim(name, dim or self.dim, None, self.objectives), self.objectives - 1
        return Problem(
            name,
            self.function,
            [(0.0, 1.0)] * along + [self.rest_box] * (dim - along),
            acceptable_error=_ACCEPTABLE,
            arguments={"objectives": self.objectives},
            front=self.true_front(_SAMPLE),
            hypervolume=self.hypervolume,
        )

    def true_front(self, count: int) -> Array:
        """Return about `count` points of the true front."""
        along = self.objectives - 1
        each = round(count ** (1 / along) / len(self.stretches))
        line = np.hstack([np.linspace(*stretch, each) for stretch in self.stretches])
        places = np.reshape(np.meshgrid(*[line] * along), (along, -1)).T
        rows = np.column_stack([places, np.full(len(places), self.rest)])
        return np.unique((self.twin or self.function)(rows), axis=0)


_ZDT3 = (
    (0, 0.0830015349),
    (0.1822287280, 0.2577623634),
    (0.4093136748, 0.4538821041),
    (0.6183967944, 0.6525117038),
    (0.8233317983, 0.8518328654),
)
_DTLZ7 = ((0, 0.2514118361), (0.6316265307, 0.8594008566))
_SQUARE, _CUBE = 1.1**2, 1.1**3
#: Those hypervolumes that have no simple form are extrapolated from ever denser samples.
FRONTS = {
    "zdt": {
        1: FrontDefinition(_zdt1, 2, 30, _SQUARE - 1 / 3),
        2: FrontDefinition(_zdt2, 2, 30, _SQUARE - 2 / 3),
        3: FrontDefinition(_zdt3, 2, 30, 0.7274525, _ZDT3),
        4: FrontDefinition(_zdt4, 2, 10, _SQUARE - 1 / 3, rest_box=(-5.0, 5.0)),
        6: FrontDefinition(_zdt6, 2, 10, 0.6164076, ((0, 0.0814577968),)),
    },
    "dtlz": {
        1: FrontDefinition(_dtlz1, 3, 7, _CUBE - 1 / 6, rest=0.5),
        2: FrontDefinition(_dtlz2, 3, 12, _CUBE - pi / 6, rest=0.5),
        3: FrontDefinition(_dtlz3, 3, 12, _CUBE - pi / 6, rest=0.5),
        4: FrontDefinition(_dtlz4, 3, 12, _CUBE - pi / 6, rest=0.5, twin=_dtlz2),
        5: FrontDefinition(_dtlz5, 3, 12, 0.26979, rest=0.5),
        6: FrontDefinition(_dtlz6, 3, 12, 0.26979),
        7: FrontDefinition(_dtlz7, 3, 22, 0.60207, _DTLZ7),
    },
}
