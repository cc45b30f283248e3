import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gravitate import physics
from gravitate._base.checks import positive
from gravitate._base.jit import jit
from gravitate._base.method import Search
from gravitate._base.settings import amount, choice, count, flag, setting
from gravitate._base.types import Array
from gravitate.methods._gravitational.gsa import GSA
from gravitate.methods._swarm import PUBLISHED_G0, Swarm

_TABLE_1 = (100.0, 0.5, 0.3, 0.2, 0.01)
_EQUATION_12 = tuple(1408 * math.exp(-0.00529 * middle) for middle in range(500, 5000, 1000))


def _constants(name: str, values: object) -> tuple[float, ...]:
    if not np.iterable(values) or isinstance(values, str) or not list(values):
        raise ValueError(f"{name} must be a sequence with a number for each phase, not {values!r}.")
    return tuple(positive(name, value) for value in values)


@dataclass(frozen=True, kw_only=True)
class FVGGSA(GSA):
    """GSA in phases, with a G for each agent from its fitness (Bansal, Joshi and Nagar 2018).

    In the phase p that ends at iteration eta, G_i = Z_p exp(-alpha t / eta) (c - q_i). Since q
    depends on the values themselves, adding a constant to the objective changes the search. It has
    the settings of `GSA`, where `g0` scales every Z by g0 / 100.

    Parameters
    ----------
    z : sequence of float, or "equation"
        The constant of each phase. The paper's Table 1 is the default, as its Eq. 12 ("equation")
        fits only the first two.
    c : float
        The constant of Eq. 16, as printed.
    phase_length : int
        Iterations in a phase. Phases stretch to fill a run that is longer than all of them.
    squeeze : bool
        Shrink the phases to fit a shorter run. Off by default: stopping early reproduces the
        paper's second test bed, and squeezing does not.
    clock : "global" or "phase"
        Whether t restarts in each phase. The global count, the default, reproduces Ackley.
    kbest_horizon : "phase" or "run"
        When Kbest has shrunk fully. The paper is silent, and "phase" reproduces its counts.

    Examples
    --------
    >>> import gravitate
    >>> box = [(-5, 5)] * 5
    >>> gravitate.minimize(lambda x: x @ x, box, FVGGSA(), max_evals=50_000, seed=1).fun < 1e-5
    True
    """

    alpha: float = amount(10.0)
    z: tuple[float, ...] | Literal["equation"] = setting(_TABLE_1, _constants, "equation")
    c: float = amount(1.45)
    phase_length: int = count(1000)
    squeeze: bool = flag(False)
    clock: Literal["global", "phase"] = choice("global", "phase")
    kbest_horizon: Literal["phase", "run"] = choice("phase", "run")

    def _phase(self, swarm: Swarm, search: Search) -> tuple[float, float, float]:
        """Return Z, the progress of G's schedule, and that of Kbest's."""
        z = _EQUATION_12 if self.z == "equation" else self.z
        total = self.iterations or search.budget / self.population
        t = self.progress(swarm, search) * total
        length = total / len(z) if self.squeeze else max(self.phase_length, total / len(z))
        phase = min(max(math.ceil(t / length - 1e-9), 1), len(z))
        end = phase * length
        decay = t / end if self.clock == "global" else t / length - (phase - 1)
        horizon = min(end, total) if self.kbest_horizon == "phase" else total
        return z[phase - 1] * self.initial_gravity / PUBLISHED_G0, decay, t / horizon

    def _kbest_progress(self, swarm: Swarm, search: Search) -> float:
        return self._phase(swarm, search)[2]

    def gravity(self, swarm: Swarm, search: Search) -> Array:
        z, decay, _ = self._phase(swarm, search)
        column = np.empty((len(swarm.values), 1))
        _by_fitness(swarm.values, physics.exponential_decay(z, self.alpha, decay), self.c, column)
        return column


@jit
def _by_fitness(values: Array, gravity: float, c: float, column: Array) -> None:
    """Fill in each agent's G."""
    fittest = 0.0
    for i, f in enumerate(values):
        column[i, 0] = 1 - f if f < 0 else 1 / (1 + f)  # Eq. 15
        fittest = max(fittest, column[i, 0])
    for i in range(len(values)):
        q = 0.1 + 0.9 / fittest * column[i, 0]  # Eq. 14
        column[i, 0] = gravity * (c - q)  # Eq. 16
