from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist, pdist

from gravitate import physics
from gravitate._base.checks import positive
from gravitate._base.method import Search
from gravitate._base.settings import choice, count, flag, setting
from gravitate._base.types import Array, Indices
from gravitate.methods._gravitational.gsa import GSA
from gravitate.methods._swarm import PUBLISHED_G0, Swarm

#: The diffusion map solves an N x N eigenproblem in every iteration.
MAX_POPULATION = 2000


@dataclass(frozen=True, kw_only=True)
class CSGSA(GSA):
    """Elitist GSA with distances from a diffusion map (Giladi and Sintov 2020).

    Each iteration evaluates N moved agents and N random newcomers, and keeps the best N of those
    and the parents. Then v = U (v + a). The paper gives no gamma, m, G0 or alpha: these defaults
    are fitted to its tables. It has the settings of `GSA`, and takes at most 2,000 agents.

    Parameters
    ----------
    distance : "diffusion" or "euclidean"
        The paper's distance is the default. The Euclidean one is faster and did no worse.
    g0 : float or "auto", optional
        By default 1 for the diffusion distance, where it has no units, and 100 for the Euclidean.
    kernel : "median", "wide" or float
        The width gamma: the median squared distance between agents, 10 times the mean one, or a
        fixed number. The median is the default, as it optimises better; "wide" is nearer the paper.
    m : int
        The count of diffusion coordinates.
    diffusion_time : int
        The power of its eigenvalue that weights each coordinate.
    constant_eigenvector : bool
        Count the constant eigenvector among the m.
    reset_velocity : bool
        Zero all velocities at each selection. The tables do not decide this or the two above.
    parents : "stay" or "replace"
        Parents stay in the archive by default, as replacing them stalls the search.
    newcomers : bool
        Without them an iteration costs N evaluations.

    Examples
    --------
    >>> import gravitate
    >>> method = CSGSA(distance="euclidean")
    >>> gravitate.minimize(lambda x: x @ x, [(-100, 100)] * 5, method, seed=1).fun < 1e-15
    True
    """

    g0: float | Literal["auto"] = setting(None, positive, "auto", None)
    distance: Literal["diffusion", "euclidean"] = choice("diffusion", "euclidean")
    kernel: Literal["median", "wide"] | float = setting("median", positive, "median", "wide")
    m: int = count(2)
    diffusion_time: int = count(0, least=0)
    constant_eigenvector: bool = flag(False)
    reset_velocity: bool = flag(False)
    parents: Literal["stay", "replace"] = choice("stay", "replace")
    newcomers: bool = flag(True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.distance == "diffusion" and self.population > MAX_POPULATION:
            raise ValueError(
                f"CSGSA's diffusion distance takes a population of at most {MAX_POPULATION}, "
                f'not {self.population}; distance="euclidean" has no such limit.'
            )

    @property
    def initial_gravity(self) -> float:
        if isinstance(self.g0, float):
            return self.g0
        return 1.0 if self.distance == "diffusion" else PUBLISHED_G0

    def box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        if self.distance == "diffusion" and self.g0 != "auto":
            return lower, upper  # Steps follow the swarm's spread, so every size suits.
        return super().box(lower, upper)

    def memory(self, dim: int) -> float:
        return 2 * super().memory(dim)

    def propose(self, swarm: Swarm, search: Search) -> Array:
        if self.newcomers:
            swarm.x = np.concatenate([swarm.x, search.sample(self.population)])
            swarm.v = np.concatenate([swarm.v, np.zeros(swarm.v.shape)])
        return swarm.x

    def observe(self, swarm: Swarm, values: Array) -> None:
        archive = {"x": swarm.x, "v": swarm.v, "values": values}
        if self.parents == "stay" and swarm.iteration:
            archive = {key: np.concatenate([swarm.memory[key], archive[key]]) for key in archive}
        kept = physics.kbest(archive["values"], self.population)
        swarm.memory |= {key: column.take(kept, 0) for key, column in archive.items()}
        swarm.x, v = swarm.memory["x"], swarm.memory["v"]
        swarm.v = 0 * v if self.reset_velocity else v.copy()
        super().observe(swarm, swarm.memory["values"])

    def distances(self, swarm: Swarm, neighbours: Indices) -> Array | None:
        if self.distance == "euclidean":
            return None
        offsets = swarm.x - swarm.x[0]
        unit = abs(offsets).max() or 1.0  # Keeps the squares within range in any box.
        squares = pdist(offsets / unit, "sqeuclidean")
        if isinstance(self.kernel, float):
            gamma = self.kernel / unit / unit
        else:
            gamma = _median(squares) if self.kernel == "median" else 10 * squares.mean()
        y = physics.diffusion_map(
            squares,
            max(gamma, 1e-300),
            self.m,
            time=self.diffusion_time,
            constant=self.constant_eigenvector,
        )
        return cdist(y, y.take(neighbours, 0))

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        return physics.random_share(swarm.v + self.acceleration(swarm, search), search.rng)


def _median(values: Array) -> float:
    """As `np.median`, whose generality costs several times the selection."""
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)
