"""The points that the search for a front builds on, and the operators that breed from them."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed
from gravitate._base.types import Array, Indices, no_numbers
from gravitate._numerics import fronts
from gravitate._numerics.scores import INFEASIBLE

#: Dominated points fill the population up to this size.
_FILLED_TO = 12
#: Points with a worse trade-off than this would stretch the scales, and draw the search away.
#: A stricter one leaves gaps in a front's flat tails.
_TRADE_OFF = 1e-4
#: A parent's mates are among this many of its nearest.
_NEIGHBOURS = 8
#: The share of each operator's record that outlives a generation, and that of the points which
#: are shared out evenly: a jump to another part of the front pays seldom, but much.
_MEMORY, _EVEN_CHANCES = 0.8, 0.5
#: Along the front, this share of the points lie between two neighbours, and the rest beyond one.
_BETWEEN = 0.6
#: This share of the differences are stretched by up to the second, to cross gaps in the front.
_LONG_JUMPS, _LONGEST_JUMP = 0.3, 100
#: This share of the changes of one variable go to those that vary along the front.
_BY_SPREAD = 0.5

#: The count of the operators in `breed`, and the places of the two that can change a choice.
_OPERATORS, _ONE, _CROSS = 5, 3, 4


@dataclass(slots=True)
class Scales:
    #: For each objective: 1 to minimise it or -1 to maximise it, and then the front's least value
    #: and its span.
    signs: Array
    ideal: Array
    span: Array

    def of(self, limited: Array) -> Array:
        """Return the objectives, to be minimised, with the front from 0 to 1."""
        with np.errstate(over="ignore"):
            scaled = (limited[..., : len(self.signs)] * self.signs - self.ideal) / self.span
        return scaled.clip(-1e100, 1e100)


@dataclass(slots=True)
class Population:
    """A well spread front, and while that is small a few more points."""

    scales: Scales
    size: int
    #: As in `Observed`, whose limited outputs begin with the objectives. The front comes first.
    points: Array
    scores: Array = field(default_factory=no_numbers)
    limited: Array = field(default_factory=no_numbers)
    on_front: int = 0
    #: What each member adds to the front, and its nearest others.
    worths: Array = field(default_factory=no_numbers)
    nearest: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    #: Each operator's recent gains and tries.
    gains: Array = field(default_factory=lambda: np.zeros(_OPERATORS))
    tries: Array = field(default_factory=lambda: np.ones(_OPERATORS))

    def members(self) -> Observed:
        return Observed(self.points, self.scores, np.zeros(len(self.scores)), self.limited)

    def gain_over(self, limited: Array) -> float:
        """Return the hypervolume by which the front exceeds one with these outputs."""
        after = fronts.hypervolume(self.scales.of(self.limited[: self.on_front]))
        return after - fronts.hypervolume(self.scales.of(limited))

    def merge(self, seen: Observed, operators: Indices | None = None) -> float:
        """Merge these trials, keep the best, and return the hypervolume gained.

        If they were bred, the gain is shared among the `operators` of those that reach the front.
        """
        if operators is not None:
            self.gains *= _MEMORY
            tries = np.bincount(operators, None, _OPERATORS)
            self.tries = np.fmax(_MEMORY * self.tries + tries, 1)
        usable = np.flatnonzero((seen.values < INFEASIBLE) & np.isfinite(seen.limited).all(axis=1))
        if not len(usable) or not seen.limited.size:
            return 0.0
        before = self.limited.reshape(-1, seen.limited.shape[1])
        front_before = before[: self.on_front]
        scores = np.append(self.scores, seen.scores[usable])
        limited = np.vstack([before, seen.limited[usable]])
        kept = self._select(limited, scores)
        self.points = np.vstack([self.points, seen.points[usable]])[kept]
        self.scores, self.limited = scores[kept], limited[kept]
        scaled = self.scales.of(self.limited)
        self.worths, self.nearest = fronts.worth(scaled, _NEIGHBOURS)
        self.worths[self.on_front :] = 0
        new = np.flatnonzero(kept[: self.on_front] >= len(before))
        if not len(new):
            return 0.0
        gain = max(self.gain_over(front_before), 0.0)
        if gain and operators is not None:
            makers = operators[usable[kept[new] - len(before)]]
            shares = np.bincount(makers, self.worths[new] + 1e-300, _OPERATORS)
            self.gains += shares / shares.sum()
        return gain

    def breed(self, count: int, context: SearchContext) -> tuple[Array, Indices]:
        """Return new points, and the operator that made each."""
        rng, x = context.rng, self.points
        parents, mates, others = self.choose(count, rng)
        parent = context.redraw_absent(x[parents])
        towards, across = x[mates] - x[parents], x[mates] - x[others]
        stranger = x[rng.integers(len(x), size=count)]
        (size, luck, pick), normal = rng.random((3, count, 1)), rng.normal(size=parent.shape)
        reach = np.linalg.norm(towards, axis=1, keepdims=True) / context.dim**0.5
        spreads = x.std(axis=0) + 1e-12
        one = np.arange(context.dim) == _draw(spreads, _BY_SPREAD, pick)
        some = one | (rng.random(parent.shape) < size)
        along = np.where(luck < _BETWEEN, 0.2 + 0.6 * size, -size)
        jump = np.where(luck < _LONG_JUMPS, _LONGEST_JUMP**size, size)
        children = [
            parent + towards * along,  # On the line to a neighbour.
            parent + across * jump,  # By the difference of two.
            parent + reach * normal * 0.01**size,  # Any way, as far as a neighbour.
            # For variables that act alone: a change of one, or some from anywhere on the front.
            parent + one * normal * np.fmax(0.001 ** (size * size), context.grid),
            np.where(some, stranger + (stranger - parent) * normal * 0.1 * luck, parent),
        ]
        rates = self.gains / self.tries + 1e-300
        operators = _draw(rates, 1 - _EVEN_CHANCES, rng.random(count))
        points: Array = np.choose(operators[:, None], children).clip(0, 1)
        if context.has_choices:  # A mix of two options is no third one.
            options = np.where(some & (operators[:, None] == _CROSS), stranger, parent)
            options = np.where(one & (operators[:, None] == _ONE), context.sample(count), options)
            points[:, context.unordered] = options[:, context.unordered]
        return points, operators

    def choose(self, count: int, rng: np.random.Generator) -> tuple[Indices, Indices, Indices]:
        """Return parents, most often those that add much to the front, and two neighbours of each.

        The first neighbour tends to lie across a gap.
        """
        first, second = rng.integers(len(self.worths), size=(count, 2)).T
        parents = np.where(self.worths[second] > self.worths[first], second, first)
        picks = (self.nearest.shape[1] * rng.random((2, count)) ** [[2], [1]]).astype(np.intp)
        mates, others = self.nearest[parents, picks]
        return parents, mates, np.where(others == mates, parents, others)

    def _select(self, limited: Array, scores: Array) -> Indices:
        signs = self.scales.signs
        values = limited[:, : len(signs)] * signs
        feasible = np.flatnonzero(scores < INFEASIBLE)
        kept = feasible[fronts.worthwhile(values[feasible], _TRADE_OFF)]
        if len(kept):
            kept = kept[fronts.thin(values[kept], self.size, haste=1)]
        self.on_front = len(kept)
        if len(kept) < _FILLED_TO:
            depths = scores.copy()  # Violations rank below every depth.
            depths[feasible] = fronts.ranks(values[feasible]) if len(feasible) > 1 else 0
            rest = np.setdiff1d(np.arange(len(scores)), kept)[::-1]
            behind = rest[depths[rest].argsort(kind="stable")[: _FILLED_TO - len(kept)]]
            kept = np.append(kept, behind)
        spanning = values[kept[: self.on_front] if self.on_front > len(signs) else kept]
        ideal, span = spanning.min(axis=0), np.ptp(spanning / 2, axis=0) * 2
        span = np.where(span > 1e-12 * abs(ideal), span, self.scales.span)
        self.scales = Scales(signs, ideal, span)
        return kept


def _draw(weights: Array, share: float, uniform: Array) -> Indices:
    """Return indices: this share of them by their weights, and the rest evenly."""
    odds = (1 - share) / len(weights) + share * weights / weights.sum()
    return np.searchsorted(odds.cumsum()[:-1], uniform)
