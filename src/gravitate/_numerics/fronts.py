"""Pareto fronts of objectives that are all to be minimised: find, measure and thin them."""

import moocore
import numpy as np
from scipy.spatial import KDTree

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
    return values / np.where(spans, spans, 1)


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
    # The first that is found is the point itself.
    distances, nearest = KDTree(scaled).query(scaled, min(neighbours + 1, count))
    distances, nearest = distances[:, 1], nearest[:, 1:]
    if objectives > _MAX_EXACT:  # The distance by which others are worse (Li, Yang and Liu 2014).
        lags = np.linalg.norm((scaled[nearest] - scaled[:, None]).clip(0), axis=2)
        return np.asarray(lags.min(axis=1) + _EVENNESS * distances), nearest
    own = moocore.hv_contributions(scaled, ref=REFERENCE)
    return own + _EVENNESS * distances**objectives, nearest


def thin(values: Array, count: int, haste: float) -> Indices:
    """Return at most `count` points of a front: its ends, and those that add most between them.

    Each round drops up to the share `haste` of those that are too many, and no two neighbours.
    """
    scaled = normalised(values)
    order = scaled.sum(axis=1).argsort(kind="stable")
    cells = np.rint(scaled[order] / _RESOLUTION, order="C").view(f"V{8 * values.shape[1]}")
    kept = np.sort(order[np.unique(cells, return_index=True)[1]])
    while (excess := len(kept) - count) > 0:
        worths, nearest = worth(left := scaled[kept], values.shape[1])
        worths[left.argmin(axis=0)] = np.inf
        weakest = worths.argsort(kind="stable")[: min(int(haste * excess) + 1, excess)]
        dropped: set[int] = set()
        for index, neighbours in zip(weakest.tolist(), nearest[weakest].tolist(), strict=True):
            if dropped.isdisjoint(neighbours):
                dropped.add(index)
        kept = np.delete(kept, list(dropped))
    return kept
