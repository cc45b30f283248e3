"""Rising transformations of an output, among which a fit picks the likeliest (Snelson 2004).

Values that span many decades, or a narrow well in a plain, suit a Gaussian process once warped.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gravitate._auto.models import tuning
from gravitate._base.types import Array


@dataclass(frozen=True, slots=True)
class Warp:
    """z = asinh((y - origin) / width): straight near the origin, and logarithmic far from it."""

    origin: float
    width: float

    def __call__(self, values: Array) -> Array:
        return np.arcsinh((values - self.origin) / self.width)

    def undo(self, warped: Array) -> Array:
        return np.asarray(self.origin + self.width * np.sinh(warped.clip(-300, 300)))

    def slope(self, values: Array) -> Array:
        return 1 / np.hypot(values - self.origin, self.width)


Warps: TypeAlias = Callable[[Array], list[Warp]]


def for_an_objective(values: Array) -> list[Warp]:
    """Return no warp, and logarithms of the gaps from the best value and from the worst."""
    warps = unwarped(values)
    for end, way, offsets in (
        (values.min(), -1, tuning.OFFSETS_FROM_BEST),
        (values.max(), 1, tuning.OFFSETS_FROM_WORST),
    ):
        gap = _usual_size(values - end)
        warps += [Warp(end + way * gap * offset, gap * offset / 8) for offset in offsets]
    return warps


def for_a_front(values: Array) -> list[Warp]:
    """Return no warp, and others only if some values are huge, as they distort the hypervolume."""
    best = values.min()
    gap = float(np.quantile(values - best, tuning.ORDINARY_QUANTILE))
    shares = tuning.WIDTHS_FOR_A_FRONT if np.ptp(values) > tuning.HUGE_GAP * gap > 0 else ()
    return unwarped(values) + [Warp(best, gap * share) for share in shares]


def for_a_limit(values: Array) -> list[Warp]:
    """Return warps that keep the sign, and so the side of the limit that a value is on."""
    size = _usual_size(values)
    widths = [2**20 * (abs(values).max() or 1)] + [size * o for o in tuning.OFFSETS_FROM_LIMIT]
    return [Warp(0.0, width) for width in widths]


def unwarped(values: Array) -> list[Warp]:
    """Return a single warp, so wide that it is straight."""
    return [Warp(values.min(), 2**20 * (np.ptp(values) or 1))]


def _usual_size(values: Array) -> float:
    return float(np.median(abs(values[values != 0]))) if values.any() else 1.0
