"""Problems with several objectives: ZDT (Zitzler, Deb and Thiele 2000), and DTLZ with three.

DTLZ is from Deb, Thiele, Laumanns and Zitzler (2002). In both, the first variables run along the
front: `a`, and in DTLZ `b`. The `rest` set the distance g from it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi
from typing import TypeAlias

import numpy as np
from numpy import cos, exp, sin, sqrt

from gravitate._base.types import Array
from gravitate.problems._problem import Problem, read_dim
from gravitate.problems._scalable import sphere, total

#: A column for each objective.
Objectives: TypeAlias = "tuple[Array, ...] | Array"


def _convex(first: Array, g: Array) -> Objectives:
    return first, g - sqrt(first * g)


def _concave(first: Array, g: Array) -> Objectives:
    return first, g - first**2 / g


def _zdt_distance(rest: Array) -> Array:
    return 1 + 9 * rest.mean(axis=1)


def _zdt1(a: Array, rest: Array) -> Objectives:
    return _convex(a, _zdt_distance(rest))


def _zdt2(a: Array, rest: Array) -> Objectives:
    return _concave(a, _zdt_distance(rest))


def _zdt3(a: Array, rest: Array) -> Objectives:
    return a, _zdt1(a, rest)[1] - a * sin(10 * pi * a)


def _zdt4(a: Array, rest: Array) -> Objectives:
    return _convex(a, 1 + total(10 + rest**2 - 10 * cos(4 * pi * rest)))


def _zdt6(a: Array, rest: Array) -> Objectives:
    return _concave(1 - exp(-4 * a) * sin(6 * pi * a) ** 6, 1 + 9 * rest.mean(axis=1) ** 0.25)


def _bowl(rest: Array) -> Array:
    return sphere(rest - 0.5)


def _ripples(rest: Array) -> Array:
    return 100 * (_bowl(rest) + total(1 - cos(20 * pi * (rest - 0.5))))


def _on_sphere(a: Array, b: Array, g: Array) -> Objectives:
    """Return the points at a radius of 1 + g, and at these two shares of a right angle."""
    a, b = a * pi / 2, b * pi / 2
    return np.array([cos(a) * cos(b), cos(a) * sin(b), sin(a)]) * (1 + g)


def _on_arc(a: Array, b: Array, g: Array) -> Objectives:
    return _on_sphere(a, (0.5 + g * b) / (1 + g), g)


def _dtlz1(a: Array, b: Array, rest: Array) -> Objectives:
    return np.array([a * b, a * (1 - b), 1 - a]) * (1 + _ripples(rest)) / 2


def _dtlz2(a: Array, b: Array, rest: Array) -> Objectives:
    return _on_sphere(a, b, _bowl(rest))


def _dtlz3(a: Array, b: Array, rest: Array) -> Objectives:
    return _on_sphere(a, b, _ripples(rest))


def _dtlz4(a: Array, b: Array, rest: Array) -> Objectives:
    return _dtlz2(a**100, b**100, rest)


def _dtlz5(a: Array, b: Array, rest: Array) -> Objectives:
    return _on_arc(a, b, _bowl(rest))


def _dtlz6(a: Array, b: Array, rest: Array) -> Objectives:
    return _on_arc(a, b, total(rest**0.1))


def _dtlz7(a: Array, b: Array, rest: Array) -> Objectives:
    waves = sum(each * (1 + sin(3 * pi * each)) for each in (a, b))
    return a, b, 3 * (2 + 9 * rest.mean(axis=1)) - waves


@dataclass(frozen=True)
class FrontDefinition:
    formula: Callable[..., Objectives]
    objectives: int
    dim: int
    #: The true front's, in the units of `Problem.hypervolume`.
    hypervolume: float
    #: On the true front, the first variables lie within these stretches, and the others here.
    stretches: tuple[tuple[float, float], ...] = ((0, 1),)
    rest: float = 0.0
    rest_box: tuple[float, float] = (0.0, 1.0)

    def __call__(self, x: Array) -> Array:
        along = self.objectives - 1
        return np.transpose(self.formula(*x.T[:along], x[:, along:])).copy()

    def problem(self, name: str, dim: int | None) -> Problem:
        dim, along = read_dim(name, dim, None, self.objectives, self.dim), self.objectives - 1
        return Problem(
            name,
            self,
            [(0.0, 1.0)] * along + [self.rest_box] * (dim - along),
            acceptable_error=0.01,  # The share of the hypervolume that a run may miss.
            arguments={"objectives": self.objectives},
            front=self.true_front(1600),
            hypervolume=self.hypervolume,
        )

    def true_front(self, count: int) -> Array:
        """Return about `count` points of the true front."""
        along = self.objectives - 1
        each = round(count ** (1 / along) / len(self.stretches))
        line = np.hstack([np.linspace(*stretch, each) for stretch in self.stretches])
        places = [axis.ravel() for axis in np.meshgrid(*[line] * along)]
        # DTLZ4 crowds its points on the front that it shares with DTLZ2.
        formula: Callable[..., Objectives] = _dtlz2 if self.formula is _dtlz4 else self.formula
        return np.unique(np.transpose(formula(*places, np.full((1, 1), self.rest))), axis=0)


_ZDT3 = (
    (0, 0.0830015349),
    (0.1822287280, 0.2577623634),
    (0.4093136748, 0.4538821041),
    (0.6183967944, 0.6525117038),
    (0.8233317983, 0.8518328654),
)
_DTLZ7 = ((0, 0.2514118361), (0.6316265307, 0.8594008566))
_SQUARE, _CUBE = 1.1**2, 1.1**3
_CONVEX, _ROUND = _SQUARE - 1 / 3, _CUBE - pi / 6
#: Those hypervolumes that have no simple form are extrapolated from ever denser samples.
FRONTS = {
    "zdt": {
        1: FrontDefinition(_zdt1, 2, 30, _CONVEX),
        2: FrontDefinition(_zdt2, 2, 30, _SQUARE - 2 / 3),
        3: FrontDefinition(_zdt3, 2, 30, 0.7274525, _ZDT3),
        4: FrontDefinition(_zdt4, 2, 10, _CONVEX, rest_box=(-5.0, 5.0)),
        6: FrontDefinition(_zdt6, 2, 10, 0.6164076, ((0, 0.0814577968),)),
    },
    "dtlz": {
        1: FrontDefinition(_dtlz1, 3, 7, _CUBE - 1 / 6, rest=0.5),
        2: FrontDefinition(_dtlz2, 3, 12, _ROUND, rest=0.5),
        3: FrontDefinition(_dtlz3, 3, 12, _ROUND, rest=0.5),
        4: FrontDefinition(_dtlz4, 3, 12, _ROUND, rest=0.5),
        5: FrontDefinition(_dtlz5, 3, 12, 0.26979, rest=0.5),
        6: FrontDefinition(_dtlz6, 3, 12, 0.26979),
        7: FrontDefinition(_dtlz7, 3, 22, 0.60207, _DTLZ7),
    },
}
