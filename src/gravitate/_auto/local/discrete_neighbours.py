"""Neighbours of the best point in its discrete variables, each tried once."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from gravitate._auto import tuning
from gravitate._auto.interface import SearchContext
from gravitate._base.types import Array

#: Hops get this many evaluations for each that a descent has had, as no model foresees a switch.
_HOPS_PER_DESCENT = 4
#: So many draws without a new neighbour mean that nearly all have been tried.
_ATTEMPTS = 20
_REMEMBERED = 1000


@dataclass(slots=True)
class DiscreteNeighbours:
    #: The evaluation counts at the last restart, and until which hops go on after it.
    since: int = 0
    until: int = 0
    #: Digests of the latest settings tried.
    tried: list[int] = field(default_factory=list)

    def next_from(self, x: Array, context: SearchContext) -> Array | None:
        self.until = self.until or context.spent + _HOPS_PER_DESCENT * (context.spent - self.since)
        if context.spent >= self.until or context.repeats_in_a_row >= tuning.MAX_REPEATS_IN_A_ROW:
            return None
        known = {*self.tried, _digest(x, context)}
        for _ in range(_ATTEMPTS):
            point = _hop(x, context)
            if not context.is_constrained and context.rng.integers(2):
                point = _hop(point, context)
            if (digest := _digest(point, context)) not in known:
                self.tried = [*self.tried[-_REMEMBERED:], digest]
                return point
        return None


def _digest(x: Array, context: SearchContext) -> int:
    discrete = context.grid > 0
    return zlib.crc32((x[discrete] // context.grid[discrete]).astype("<i8").tobytes())


def _hop(x: Array, context: SearchContext) -> Array:
    """Change one discrete variable, and half of the time another the opposite way, as in a swap."""
    rng, point = context.rng, context.redraw_absent(x.copy())
    if not (grid := np.where(context.present(x), context.grid_at(x), 0)).any():
        return point
    first = rng.choice(np.flatnonzero(grid))
    up, down = (context.unordered | (abs(x + way * grid - 0.5) < 0.5) for way in (1, -1))
    way = 1 if up[first] and (not down[first] or rng.random() < 0.5) else -1
    direction, changes = np.where(np.arange(len(x)) == first, way, 0), [(first, way)]
    others = np.flatnonzero((grid > 0) & (down if way > 0 else up) & (direction == 0))
    if len(others) and rng.random() < 0.5:
        changes.append((rng.choice(others), -way))
    for d, sign in changes:
        point[d] += sign * grid[d]
        if context.unordered[d]:
            point[d] = (x[d] + grid[d] * rng.integers(1, round(1 / grid[d]))) % 1
    if context.constraints is None or context.unordered[first]:
        return point
    # Without a direction, the projection would just undo the change.
    near = context.constraints.nearest(point, (direction, way * point[first] - grid[first] / 1000))
    return point if near is None else near
