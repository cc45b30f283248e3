"""NSGSA's measures of how evenly the rows of a front are spread.

A row's crowding is the root of the sum, over the objectives, of the squared gap between its two
neighbours. An extreme is a row with the least value of some objective, and the others are inner.
"""

import numpy as np
from scipy.spatial.distance import pdist

from gravitate._base.jit import jit
from gravitate._base.types import Array, Indices, Mask


def leaders(values: Array) -> Indices:
    """Return the extremes, and for each objective one of the inner rows that have most room."""
    orders, is_inner = _layout(values)
    room, inner = _crowding(values, orders, np.ones(len(values), bool)), np.flatnonzero(is_inner)
    return np.append(orders[:, 0], inner[(-room[inner]).argsort(kind="stable")[: len(orders)]])


def most_even(values: Array, count: int) -> Indices:
    """Return `count` rows, or all the extremes if those are more.

    Of the closest two rows, the one whose removal leaves the lower spread goes, again and again.
    """
    by_distance = pdist(values).argsort(kind="stable")
    pairs = np.column_stack(np.triu_indices(len(values), 1))[by_distance]
    stays = np.ones(len(values), bool)
    _drop(values, *_layout(values), pairs, len(values) - count, stays)
    return np.flatnonzero(stays)


def _layout(values: Array) -> tuple[Indices, Mask]:
    """Return the order of the rows in each objective, and which rows are inner."""
    orders, is_inner = values.T.argsort(axis=1, kind="stable"), np.ones(len(values), bool)
    is_inner[orders[:, 0]] = False
    return np.ascontiguousarray(orders), is_inner


@jit
def _drop(
    values: Array, orders: Indices, is_inner: Mask, pairs: Indices, excess: int, stays: Mask
) -> None:
    for pair in pairs:
        if not excess:
            return
        if not (stays[pair[0]] and stays[pair[1]]):
            continue
        dropped, least = -1, np.inf
        for row in pair:
            if is_inner[row]:
                stays[row] = False
                spread = _spread(_crowding(values, orders, stays), stays, is_inner)
                stays[row] = True
                if spread < least:
                    dropped, least = row, spread
        if dropped >= 0:
            stays[dropped], excess = False, excess - 1


@jit
def _crowding(values: Array, orders: Indices, stays: Mask) -> Array:
    """At either end of an order, a row stands in for the neighbour that it lacks."""
    squares, kept = np.zeros(len(values)), np.empty(len(values), np.intp)
    for objective in range(len(orders)):
        count = 0
        for row in orders[objective]:
            kept[count] = row
            count += stays[row]
        for place in range(count):
            below, above = kept[max(place - 1, 0)], kept[min(place + 1, count - 1)]
            squares[kept[place]] += (values[above, objective] - values[below, objective]) ** 2
    return np.sqrt(squares)


@jit
def _spread(crowding: Array, stays: Mask, is_inner: Mask) -> float:
    """Return the mean deviation of the inner rows' crowding, as a share of its mean."""
    total, count, deviation = 0.0, 0, 0.0
    for row in range(len(crowding)):
        if stays[row] and is_inner[row]:
            total, count = total + crowding[row], count + 1
    for row in range(len(crowding)):
        if stays[row] and is_inner[row]:
            deviation += abs(crowding[row] - total / count)
    return deviation / total if total else 0.0
