"""The derivatives of a nonlinear constraint, by central differences."""

from collections.abc import Callable

import numpy as np

from gravitate._base.types import Array, Indices
from gravitate._space.space import Space

#: The steps to choose from, as shares of each variable's range. Values may have few digits.
STEPS = (1e-6, 1e-4, 1e-3, 1e-2)
#: Two slopes agree if they differ by no more than this share.
_AGREEMENT = 0.01
#: No step is less than this share of the variable's value, or rounding would swallow it.
_LEAST_STEP = 1e-14
#: In a range this many times a variable's size, the usual step may jump over all that matters.
_VAST = 1000.0
#: There, the step is a share of these multiples of the size. Their odd ratio exposes rounding.
_SHORT_STEPS = (10, 73)


def central_differences(
    function: Callable[[Array], Array], row: Array, varied: Indices, steps: Array, space: Space
) -> Array:
    """Return a column of slopes for each varied variable, from points within the bounds.

    A whole number steps to its neighbours.
    """
    count, here = len(varied), row[varied]
    if not count:
        return np.empty((function(row[None]).shape[1], 0))
    steps = np.where(space.discrete[varied], 1, np.fmax(steps, _LEAST_STEP * abs(here)))
    ahead = np.fmin(here + steps, space.ends[1, varied])
    behind = np.fmax(here - steps, space.ends[0, varied])
    rows = np.tile(row, (2 * count, 1))
    rows[np.arange(count), varied] = ahead
    rows[np.arange(count, 2 * count), varied] = behind
    values = function(rows)
    with np.errstate(all="ignore"):
        slopes: Array = (values[:count] - values[count:]).T / (ahead - behind)
    return slopes


def probe_row(space: Space) -> Array:
    """Return a point inside the box. It is always the same, so that a resumed run chooses alike."""
    shares = np.random.default_rng(0).uniform(0.1, 0.9, (1, len(space.free)))
    row: Array = space.decode(space.lower + shares * (space.upper - space.lower))[0]
    return row


class Differences:
    """Takes the finest step whose slopes agree with those of the next."""

    def __init__(self, function: Callable[[Array], Array], space: Space) -> None:
        self._function, self._space = function, space
        self._share: float | None = None

    def slopes(self, row: Array, varied: Indices) -> Array:
        """Return a column of slopes for each varied variable."""
        widths = self._widths(row, varied)
        is_real = ~self._space.discrete[varied]
        share = self._chosen_share() if is_real.any() else STEPS[0]
        slopes = self._with_steps(row, varied, share * widths)
        sizes = np.fmax(abs(row[varied]), 1)
        vast = is_real & (widths > _VAST * sizes)
        if vast.any():
            # Short steps are right if they agree. If not, they were lost in rounding.
            short = self._with_steps(row, varied[vast], _SHORT_STEPS[0] * share * sizes[vast])
            longer = self._with_steps(row, varied[vast], _SHORT_STEPS[1] * share * sizes[vast])
            with np.errstate(invalid="ignore"):
                agree = abs(short - longer) < _AGREEMENT * abs(short)
            slopes[:, vast] = np.where(agree, short, slopes[:, vast])
        return slopes

    def _widths(self, row: Array, varied: Indices) -> Array:
        """Return the variables' ranges, or on a log scale the range that the local slope gives."""
        space = self._space
        widths = np.zeros(len(row))
        widths[space.free] = space.stretch_at(row) * (space.upper - space.lower)
        return widths[varied]

    def _with_steps(self, row: Array, varied: Indices, steps: Array) -> Array:
        return central_differences(self._function, row, varied, steps, self._space)

    def _chosen_share(self) -> float:
        if self._share is None:
            self._share = self._choose_share()
        return self._share

    def _choose_share(self) -> float:
        space = self._space
        row, varied = probe_row(space), space.free[~space.unordered]
        widths = self._widths(row, varied)
        slopes = [self._with_steps(row, varied, share * widths) * widths for share in STEPS]
        for share, fine, coarse in zip(STEPS, slopes, slopes[1:], strict=False):
            sizes = np.fmax(abs(coarse), abs(slopes[-1])).max(axis=1, keepdims=True)
            with np.errstate(invalid="ignore"):
                if not np.any(abs(fine - coarse) > _AGREEMENT * sizes):
                    return share
        return STEPS[-1]
