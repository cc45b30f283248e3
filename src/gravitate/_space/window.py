"""The part of an open or vast space that `auto` searches: near x0, and wider as it succeeds."""

from dataclasses import dataclass

import numpy as np

from gravitate._base.stored import stored
from gravitate._base.types import Array, Mask

#: A range is vast if it is this many times the size of x0, where 0 counts as 1.
_VAST = 1e4
#: Smaller ranges of whole numbers stay whole, so that they can be used up.
_VAST_COUNT = 1e5
#: The first window reaches this many of those sizes either way, or on a log scale this factor.
_REACH, _LOG_REACH = 3, 100
#: A window grows tenfold, so that a function like exp(x) is seen to fall before it overflows.
_GROWTH, _LOG_GROWTH = 10, 1.5
#: Of more variables than this with one range, some are near 0 by chance, and not by their nature.
_MANY = 20
#: As in IPOPT, this many sizes of x0 count as infinity.
_ENDLESS = 1e20


@stored("window", 1)
@dataclass(slots=True)
class Window:
    low: Array
    high: Array
    #: The size beyond which each variable has run away.
    horizon: Array
    #: The evaluation count when it last moved, and the one score that it has shown since, if so.
    since: int = 0
    level: float | None = None
    is_flat: bool = True

    def edges(self, row: Array, ends: Array, log: Mask, within: float) -> Mask:
        """Return which variables lie within this share of an edge that is not a bound."""
        low, high, at = (_straight(each, log) for each in (self.low, self.high, row))
        near = within * (high - low)
        edges: Mask = (at - low <= near) & (self.low > ends[0])
        edges |= (high - at <= near) & (self.high < ends[1])
        return edges

    def is_ordinary(self, ends: Array) -> Mask:
        """Return which ranges seem vast only because x0 is small. It may just stand in for 0."""
        return ends[1] - ends[0] <= self.horizon * (_VAST / _ENDLESS)

    def widened(self, row: Array, which: Mask, ends: Array, log: Mask, whole: Mask) -> "Window":
        """Return a window that for these variables is wider, and centred on `row`."""
        width = _straight(self.high, log) - _straight(self.low, log)
        growth = np.where(log, _LOG_GROWTH, np.where(self.is_ordinary(ends), _GROWTH**3, _GROWTH))
        low, high = _about(row, row, width / 2 * growth, ends, log, whole)
        return Window(
            np.where(which, low, self.low), np.where(which, high, self.high), self.horizon
        )


def are_vast(sizes: Array, ends: Array, log: Mask, whole: Mask) -> Mask:
    """Return which ranges are far too wide for values of these sizes."""
    width = ends[1] - ends[0]
    return (width == np.inf) | (
        ~log & (width / _VAST > np.fmax(sizes, _VAST_COUNT / _VAST * whole))
    )


def first_window(
    x0: Array, ends: Array, log: Mask, whole: Mask, exempt: Mask, least_size: float = 0
) -> Window | None:
    """Return None if the bounds will do as they are. An `exempt` variable keeps its range."""
    sizes = abs(x0).max(axis=0, initial=least_size)
    sizes[sizes == 0] = 1
    if len(sizes) > _MANY and (ends == ends[:, :1]).all() and not least_size:
        sizes = np.fmax(sizes, np.median(sizes))
    with np.errstate(over="ignore"):
        if not (vast := are_vast(sizes, ends, log, whole) & ~exempt).any():
            return None
        reach = np.where(log, np.log(_LOG_REACH), _REACH * sizes)
        low, high = _about(x0.min(axis=0), x0.max(axis=0), reach, ends, log, whole)
        horizon = _ENDLESS * np.fmax(sizes, 1)
    return Window(np.where(vast, low, ends[0]), np.where(vast, high, ends[1]), horizon)


def _about(least: Array, most: Array, reach: Array, ends: Array, log: Mask, whole: Mask) -> Array:
    with np.errstate(over="ignore"):
        edges = np.array([_straight(least, log) - reach, _straight(most, log) + reach])
        np.exp(edges, out=edges, where=log)
    largest = np.where(whole, 2.0**52 - 1, 8e307)
    return np.where(whole, np.rint(edges), edges).clip(-largest, largest).clip(*ends)


def _straight(row: Array, log: Mask) -> Array:
    return np.log(row, out=row.copy(), where=log)
