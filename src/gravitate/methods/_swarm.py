"""The iteration that all swarms share, and the gravitational one built on it."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from gravitate import physics
from gravitate._base.checks import positive, warn
from gravitate._base.jit import jit
from gravitate._base.method import Method, Search
from gravitate._base.settings import amount, choice, count, setting
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices
from gravitate.methods._faults import Inspector, users_members
from gravitate.physics._attraction import acceleration

#: The papers tune G0 = 100 for boxes like [-100, 100].
PUBLISHED_G0 = 100.0
#: The widths of a box, as multiples of G0, that draw no warning.
_SUITED_WIDTHS = (0.005, 20.0)


class ScaleWarning(UserWarning):
    """The box is far from the size that the method's G0 suits.

    Examples
    --------
    >>> import warnings
    >>> warnings.filterwarnings("ignore", category=ScaleWarning)
    """


@stored("swarm", 1)
@dataclass(slots=True)
class Swarm:
    """The state of a swarm: a row for each agent, and the best point that any has visited.

    Examples
    --------
    >>> Swarm(x=np.zeros((5, 2)), v=np.zeros((5, 2)), values=np.ones(5), best_x=np.zeros(2)).memory
    {}
    """

    x: Array
    v: Array
    values: Array
    best_x: Array
    best_value: float = math.inf
    iteration: int = 0
    #: Whatever else a variant keeps between iterations: arrays and numbers.
    memory: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class SwarmMethod(Method[Swarm]):
    """Evaluate every agent, `observe` the values, then `move` each by its `velocity`."""

    population: int = count(50, least=2)
    iterations: int | None = count(None)
    boundary: Literal["redraw", "clip"] = choice("redraw", "clip")

    #: In a user's class, the hooks whose results are checked: the user's own, and the last.
    _checked: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if own := users_members(cls):
            cls._checked = frozenset([*own, "velocity"])

    def memory(self, dim: int) -> float:
        return 8.0 * self.population * (12 * dim + 32)

    def start(self, search: Search) -> Swarm:
        return swarm_at(search.first_points(self.population))

    def propose(self, swarm: Swarm, search: Search) -> Array:
        return swarm.x

    def update(self, swarm: Swarm, values: Array, search: Search) -> None:
        self.observe(swarm, values)
        returned = self.move(swarm, search)  # type: ignore[func-returns-value]
        if self._checked:
            inspector = Inspector(self, search, swarm.x.shape)
            if swarm.values[0] == np.inf:
                inspector.warn("observe", "without setting swarm.values")
            if isinstance(returned, np.ndarray) and returned is not swarm.x:
                inspector.warn("move", "an array, which is not used")
            if np.shape(swarm.v) != swarm.x.shape:
                inspector.warn("velocity", f"shape {np.shape(swarm.v)}, which is stretched")

    def observe(self, swarm: Swarm, values: Array) -> None:
        """Record the agents' values and the best point."""
        note_values(swarm, values)

    def move(self, swarm: Swarm, search: Search) -> None:
        """Take one step, and bring stray coordinates back. They keep their velocity."""
        velocity = self.velocity(swarm, search)
        if self._checked:
            velocity = Inspector(self, search, swarm.x.shape).check("velocity", velocity)
        swarm.x, swarm.v = swarm.x + self._steps(velocity, search), velocity
        if self.boundary == "redraw":
            physics.redraw(swarm.x, search.lower, search.upper, search.rng)
        else:
            physics.clip(swarm.x, search.lower, search.upper)

    def _steps(self, velocity: Array, search: Search) -> Array:
        """Return what is added to the positions."""
        return velocity

    def progress(self, swarm: Swarm, search: Search) -> float:
        """Return s = t / T, the share of the schedule that has passed."""
        if self.iterations is None:
            share = search.spent / search.budget
        else:
            share = swarm.iteration / self.iterations
        return share if share < 1 else 1.0

    @abstractmethod
    def velocity(self, swarm: Swarm, search: Search) -> Array:
        """Return the agents' new velocities."""


@dataclass(frozen=True, kw_only=True)
class Gravitational(SwarmMethod):
    """A swarm pulled by gravity. `GSA` documents the settings and the parts to override."""

    g0: float | Literal["auto"] = setting(PUBLISHED_G0, positive, "auto")
    alpha: float = amount(20.0)
    weights: Literal["coordinate", "pair"] = choice("coordinate", "pair")

    @property
    def initial_gravity(self) -> float:
        return PUBLISHED_G0 if self.g0 == "auto" else self.g0

    def box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        if self.g0 == "auto":
            return np.full_like(lower, -PUBLISHED_G0), np.full_like(upper, PUBLISHED_G0)
        for width in (np.max(upper - lower), np.min(upper - lower)):
            if not _SUITED_WIDTHS[0] <= width / self.initial_gravity <= _SUITED_WIDTHS[1]:
                name = type(self).__name__
                warn(
                    f"{name} takes steps of about g0={self.initial_gravity:g} in the problem's own "
                    f"units, which does not suit a range {width:g} wide: use "
                    f'methods.{name}(g0="auto"), or --set g0=auto on the command line.',
                    ScaleWarning,
                )
                break
        return lower, upper

    def gravity(self, swarm: Swarm, search: Search) -> float | Array:
        """Return G: one number, or a column with one for each agent."""
        return self.initial_gravity * math.exp(-self.alpha * self.progress(swarm, search))

    @abstractmethod
    def neighbours(self, swarm: Swarm, search: Search) -> Indices:
        """Return who attracts: (K,) agents for all, or (N, K) with a row for each."""

    def mass(self, swarm: Swarm, neighbours: Indices) -> Array:
        """Return a mass for each agent, or (N, K) masses of each agent's neighbours."""
        return physics.masses(swarm.values)

    def distances(self, swarm: Swarm, neighbours: Indices) -> Array | None:
        """Return (N, K) distances from each agent to its neighbours, or None for Euclidean."""
        return None

    def acceleration(self, swarm: Swarm, search: Search) -> Array:
        """Return G times the sum of the neighbours' pulls."""
        check = Inspector(self, search, swarm.x.shape).check if self._checked else None
        neighbours = self.neighbours(swarm, search)
        if check:
            neighbours = check("neighbours", neighbours)
        gravity, masses = self.gravity(swarm, search), self.mass(swarm, neighbours)
        distances = self.distances(swarm, neighbours)
        if check:
            k = neighbours.shape[-1]
            gravity, masses = check("gravity", gravity), check("mass", masses, k)
            distances = check("distances", distances, k)
        pulled = swarm.x, neighbours, masses, distances
        if isinstance(gravity, float):
            return acceleration(*pulled, gravity, self.weights == "pair", search.rng)
        return gravity * acceleration(*pulled, 1.0, self.weights == "pair", search.rng)

    def velocity(self, swarm: Swarm, search: Search) -> Array:
        inertia, pull = physics.random_share(swarm.v, search.rng), self.acceleration(swarm, search)
        if "acceleration" in self._checked:
            pull = Inspector(self, search, swarm.x.shape).check("acceleration", pull)
        return inertia + pull


def swarm_at(x: Array) -> Swarm:
    return Swarm(x, np.zeros_like(x), np.full(len(x), np.inf), x[0].copy())


def note_values(swarm: Swarm, values: Array) -> None:
    swarm.iteration += 1
    swarm.values = values
    best = values.argmin()
    if (least := values.item(best)) < swarm.best_value:
        swarm.best_x, swarm.best_value = swarm.x[best].copy(), float(least)


def repeated_rows(x: Array) -> list[int]:
    """Return the rows that equal an earlier one."""
    if len(set(x[:, 0].tolist())) == len(x):
        return []
    first_seen: dict[bytes, int] = {}
    return [i for i, row in enumerate(x + 0.0) if first_seen.setdefault(row.tobytes(), i) != i]


def remember_own_best(swarm: Swarm) -> None:
    """Keep the best point that each agent has visited in `memory["own_best"]`."""
    if "own_best" not in swarm.memory:
        swarm.memory |= {"own_best": swarm.x.copy(), "own_best_values": swarm.values.copy()}
    own, own_values = swarm.memory["own_best"], swarm.memory["own_best_values"]
    if own.shape != swarm.x.shape or own_values.shape != swarm.values.shape:
        raise ValueError('memory["own_best"] and memory["own_best_values"] need a row an agent.')
    _keep_better(own, own_values, swarm.x, swarm.values)


@jit
def _keep_better(own: Array, own_values: Array, x: Array, values: Array) -> None:
    for i in range(len(x)):
        if values[i] < own_values[i]:
            own_values[i] = values[i]
            for d in range(x.shape[1]):
                own[i, d] = x[i, d]
