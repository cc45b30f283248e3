"""Pareto fronts of objectives that are all to be minimised: find, measure and thin them."""

import moocore
import numpy as np

from gravitate._base.jit import jit_when_hot
from gravitate._base.types import Array, Indices, Mask

#: The hypervolume's reference point, where the front spans 0 to 1.
REFERENCE = 1.1
#: Above this many objectives, each point's own hypervolume is too dear to compute.
_MAX_EXACT = 3
#: The weight of a point's distance from the rest beside its hypervolume, which alone would leave
#: wide gaps where the front is steep or flat.
_EVENNESS = 0.1
#: Points that agree to this share of the front's span count as one.
_RESOLUTION = 1e-5
#: The shares of a trade-off that are tried in turn.
_WORST_FIRST = (1e-12, 1e-9, 1e-6, 1e-3, 1.0)


def non_dominated(values: Array) -> Mask:
    """Return which rows no other row dominates. Of equal rows, one is kept."""
    return moocore.is_nondominated(values) if len(values) > 1 else np.ones(len(values), bool)


def ranks(values: Array) -> Indices:
    return np.asarray(moocore.pareto_rank(values), np.intp)


def hypervolume(scaled: Array) -> float:
    return float(moocore.hypervolume(scaled, ref=REFERENCE)) if len(scaled) else 0.0


def normalised(values: Array) -> Array:
    """Return the values scaled from 0 to 1 in each objective."""
    values = values / 2 - values.min(axis=0) / 2  # So that no span overflows.
    spans = values.max(axis=0)
    scaled: Array = values / np.where(spans, spans, 1)
    return scaled


def worthwhile(values: Array, trade_off: float) -> Indices:
    """Return the indices of the front, without the points whose trade-off is too poor.

    Such a point gains under `trade_off` for each unit that it loses. It lies far out, where one
    objective is at its floor (Ikeda, Kita and Kobayashi 2001).
    """
    kept = np.flatnonzero(non_dominated(values))
    while len(kept) > 2:
        scaled = normalised(values[kept])
        stay = _within(scaled, trade_off)
        if not _narrows(scaled, stay):
            return kept[stay]
        # One far point makes all the others look flat, so the worst go first, and then it is
        # scaled anew.
        stays = (_within(scaled, trade_off * share) for share in _WORST_FIRST)
        stay = next(each for each in stays if _narrows(scaled, each))
        if stay.sum() < 2:
            break
        kept = kept[stay]
    return kept


def _within(scaled: Array, trade_off: float) -> Mask:
    return non_dominated(scaled + trade_off * scaled.sum(axis=1, keepdims=True))


def _narrows(scaled: Array, stay: Mask) -> bool:
    return not stay.all() and bool((2 * np.ptp(scaled[stay], axis=0) < scaled.max(axis=0)).any())


def worth(scaled: Array, neighbours: int) -> tuple[Array, Indices]:
    """Return what each point of a front adds to it, and each one's nearest others in order."""
    count, objectives = scaled.shape
    if count < 2:
        return np.ones(count), np.zeros((count, 1), np.intp)
    order = scaled[:, 0].argsort(kind="stable")
    distances, nearest = _nearest(np.ascontiguousarray(scaled), order, min(neighbours, count - 1))
    if objectives > _MAX_EXACT:  # The distance by which others are worse (Li, Yang and Liu 2014).
        lags = np.linalg.norm((scaled[nearest] - scaled[:, None]).clip(0), axis=2)
        return np.asarray(lags.min(axis=1) + _EVENNESS * distances), nearest
    own = moocore.hv_contributions(scaled, ref=REFERENCE)
    return own + _EVENNESS * distances**objectives, nearest


def thin(values: Array, count: int, haste: float) -> Indices:
    """Return at most `count` points of a front: its ends, and those that add most between them.

    Each round drops up to the share `haste` of those that are too many, and no two neighbours.
    """
    scaled = np.ascontiguousarray(normalised(values))
    order = scaled.sum(axis=1).argsort(kind="stable")
    cells = np.rint(scaled[order] / _RESOLUTION).view(f"V{8 * values.shape[1]}")
    kept = np.sort(order[np.unique(cells, return_index=True)[1]])
    while (excess := len(kept) - count) > 0:
        worths, nearest = worth(left := scaled[kept], values.shape[1])
        worths[left.argmin(axis=0)] = np.inf
        weakest = worths.argsort(kind="stable")[: min(int(haste * excess) + 1, excess)]
        kept = kept[_without(weakest, nearest)]
    return kept


@jit_when_hot
def _nearest(points: Array, order: Indices, count: int) -> tuple[Array, Indices]:
    """Return the distance to each point's nearest other, and its `count` nearest.

    `order` sorts the first column, along which the search spreads. For the few hundred points of
    a front, this is several times faster than a tree.
    """
    size = len(points)
    least, nearest, squares = np.empty(size), np.zeros((size, count), np.intp), np.empty(count)
    for place in range(size):
        i = order[place]
        squares[:] = np.inf
        for way in (-1, 1):
            for other in range(place + way, size if way > 0 else -1, way):
                j, square = order[other], 0.0
                gap = points[i, 0] - points[j, 0]
                if gap * gap >= squares[-1]:
                    break
                for d in range(points.shape[1]):
                    gap = points[i, d] - points[j, d]
                    square += gap * gap
                if square < squares[-1]:
                    k = count - 1
                    while k and squares[k - 1] > square:
                        squares[k], nearest[i, k] = squares[k - 1], nearest[i, k - 1]
                        k -= 1
                    squares[k], nearest[i, k] = square, j
        least[i] = np.sqrt(squares[0])
    return least, nearest


@jit_when_hot
def _without(weakest: Indices, nearest: Indices) -> Mask:
    """Drop the `weakest` in turn, each unless a neighbour has gone. Return which points stay."""
    stays = np.empty(len(nearest), np.bool_)
    stays[:] = True
    for i in weakest:
        stays[i] = False
        for j in nearest[i]:
            stays[i] |= not stays[j]
    return stays
