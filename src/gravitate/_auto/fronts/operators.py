"""New points from the population, by five operators that are chosen by their recent gains."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto.fronts import tuning
from gravitate._auto.fronts.population import Population
from gravitate._auto.interface import SearchContext
from gravitate._base.types import Array, Indices

_OPERATORS = 5
#: On the line to a neighbour; by the difference of two; any way, as far as one; and for variables
#: that act alone, a change of one of them, or some taken from anywhere on the front.
_ALONG, _ACROSS, _NEARBY, _ONE, _CROSS = range(_OPERATORS)


@dataclass(slots=True)
class Operators:
    #: Each operator's recent gains and tries, and the operator of each point of the latest batch.
    gains: Array = field(default_factory=lambda: np.zeros(_OPERATORS))
    tries: Array = field(default_factory=lambda: np.ones(_OPERATORS))
    latest: Indices = field(default_factory=lambda: np.empty(0, np.intp))

    def breed(
        self, population: Population, count: int, context: SearchContext
    ) -> tuple[Array, Indices]:
        """Return new points, and the operator that made each."""
        rng, x = context.rng, population.points
        parents, mates, others = choose(population, count, rng)
        parent = context.redraw_absent(x[parents])
        towards, across = x[mates] - x[parents], x[mates] - x[others]
        stranger = x[rng.integers(len(x), size=count)]
        (size, luck, pick), normal = rng.random((3, count, 1)), rng.normal(size=parent.shape)
        reach = np.linalg.norm(towards, axis=1, keepdims=True) / context.dim**0.5
        spreads = x.std(axis=0) + 1e-12
        one = np.arange(context.dim) == _draw(spreads, tuning.BY_SPREAD, pick)
        some = one | (rng.random(parent.shape) < size)
        children = {
            _ALONG: parent + towards * np.where(luck < tuning.BETWEEN, 0.2 + 0.6 * size, -size),
            _ACROSS: parent
            + across * np.where(luck < tuning.LONG_JUMPS, tuning.LONGEST_JUMP**size, size),
            _NEARBY: parent + reach * normal * 0.01**size,
            _ONE: parent + one * normal * np.fmax(0.001 ** (size * size), context.grid),
            _CROSS: np.where(some, stranger + (stranger - parent) * normal * 0.1 * luck, parent),
        }
        rates = self.gains / self.tries + 1e-300
        operators = _draw(rates, 1 - tuning.EVEN_CHANCES, rng.random(count))
        points: Array = np.choose(operators[:, None], [*children.values()]).clip(0, 1)
        if context.has_choices:  # A mix of two options is no third one.
            options = np.where(some & (operators[:, None] == _CROSS), stranger, parent)
            options = np.where(one & (operators[:, None] == _ONE), context.sample(count), options)
            points[:, context.unordered] = options[:, context.unordered]
        return points, operators

    def credit(
        self, population: Population, operators: Indices, sources: Indices, gain: float
    ) -> None:
        """Share a generation's gain among its points that reached the front."""
        self.tries = tuning.MEMORY * self.tries + np.bincount(operators, None, _OPERATORS)
        self.tries = np.fmax(self.tries, 1)
        self.gains *= tuning.MEMORY
        if gain and (new := sources >= 0).any():
            worths = population.worths[: population.on_front][new] + 1e-300
            shares = np.bincount(operators[sources[new]], worths, _OPERATORS)
            self.gains += shares / shares.sum()


def choose(
    population: Population, count: int, rng: np.random.Generator
) -> tuple[Indices, Indices, Indices]:
    """Return parents, most often those that add much to the front, and two neighbours of each.

    The first neighbour tends to lie across a gap.
    """
    worths, nearest = population.worths, population.nearest
    pairs = rng.integers(len(worths), size=(count, 2))
    parents = pairs[np.arange(count), worths[pairs].argmax(axis=1)]
    picks = (nearest.shape[1] * rng.random((2, count)) ** [[2], [1]]).astype(np.intp)
    mates, others = nearest[parents, picks]
    return parents, mates, np.where(others == mates, parents, others)


def _draw(weights: Array, share: float, uniform: Array) -> Indices:
    """Return indices: this share of them by their weights, and the rest evenly."""
    odds = (1 - share) / len(weights) + share * weights / weights.sum()
    return np.searchsorted(odds.cumsum()[:-1], uniform)
