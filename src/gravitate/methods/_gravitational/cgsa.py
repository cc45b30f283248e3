from collections.abc import Callable
from dataclasses import dataclass
from math import acos, cos, pi, sin
from typing import Literal

from gravitate._base.method import Search
from gravitate._base.settings import amount, choice, setting
from gravitate._base.types import Array
from gravitate.methods._gravitational.gsa import GSA
from gravitate.methods._swarm import PUBLISHED_G0, Swarm


def _piecewise(x: float, t: int) -> float:
    z = min(x, 1 - x)
    return z / 0.4 if z < 0.4 else (z - 0.4) / 0.1


#: The value after x, which is the t-th. Maps 3 and 4 would reach 0 but for rounding.
_MAPS: dict[int, Callable[[float, int], float]] = {
    1: lambda x, t: cos(t * acos(x)),  # Chebyshev
    2: lambda x, t: (x + 0.2 - sin(2 * pi * x) / (4 * pi)) % 1,  # Circle
    3: lambda x, t: x and 1 / x % 1,  # Gauss
    4: lambda x, t: x and sin(0.7 * pi / x),  # Iterative
    5: lambda x, t: 4 * x * (1 - x),  # Logistic
    6: _piecewise,
    7: lambda x, t: sin(pi * x),  # Sine
    8: lambda x, t: 1.07 * (7.86 * x - 23.31 * x**2 + 28.75 * x**3 - 13.302875 * x**4),  # Singer
    9: lambda x, t: 2.3 * x * x * sin(pi * x),  # Sinusoidal
    10: lambda x, t: x / 0.7 if x < 0.7 else 10 / 3 * (1 - x),  # Tent
}
_SIGNED = (1, 4)


@dataclass(frozen=True, kw_only=True)
class CGSA(GSA):
    """GSA with a chaotic term in G (Mirjalili and Gandomi 2017).

    G = g0 exp(-alpha s) + c_t (first - s (first - last)), where c_t follows one of ten maps. It
    has the settings of `GSA`, and `g0` scales the chaotic term too.

    Parameters
    ----------
    map : int
        1 to 10: Chebyshev, circle, Gauss, iterative, logistic, piecewise, sine, Singer,
        sinusoidal (the default, and the best in the papers) or tent.
    first, last : float
        The size of the chaotic term at the start and at the end.

    Examples
    --------
    >>> CGSA(map=8).boundary
    'clip'
    """

    boundary: Literal["redraw", "clip"] = choice("clip", "redraw")
    map: int = setting(9, None, *_MAPS)
    first: float = amount(20.0)
    last: float = amount(1e-10)

    def observe(self, swarm: Swarm, values: Array) -> None:
        if not swarm.iteration:
            swarm.memory["chaos"] = 0.6 if self.map == 10 else 0.7
        else:
            following = _MAPS[self.map](swarm.memory["chaos"], swarm.iteration)
            swarm.memory["chaos"] = min(max(following, -1.0 if self.map in _SIGNED else 0.0), 1.0)
        super().observe(swarm, values)

    def gravity(self, swarm: Swarm, search: Search) -> float | Array:
        chaos: float = swarm.memory["chaos"]
        if self.map in _SIGNED:
            chaos = (chaos + 1) / 2
        size = self.first - self.progress(swarm, search) * (self.first - self.last)
        return super().gravity(swarm, search) + chaos * size * self.initial_gravity / PUBLISHED_G0
