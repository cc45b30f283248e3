"""The derivatives of a nonlinear constraint: from its `jac` where that serves, or by differences.

They have a row for each value, and a column for each variable.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gravitate._base.checks import BadReturnError, warn
from gravitate._base.types import Array, Mask
from gravitate._numerics.differences import central_differences, disagree, read_jacobian
from gravitate._space.space import Space

#: Takes rows, and returns a row of values for each.
RowFunction = Callable[[Array], Array]

#: The steps to choose from, as shares of each variable's range. Values may have few digits.
_STEPS = (1e-6, 1e-4, 1e-3, 1e-2)
#: Two slopes agree if they differ by no more than this share.
_AGREEMENT = 0.01
#: No step is less than this share of the variable's value, or rounding would swallow it.
_LEAST_STEP = 1e-14
#: In a range this many times a variable's size, the usual step may jump over all that matters.
_VAST = 1000.0
#: There, the step is a share of these multiples of the size. Their odd ratio exposes rounding.
_SHORT_STEPS = (10, 73)
#: A `jac` is wrong if it misses the differences by more than this share, at every step.
_WRONG = 0.1


def differences(
    function: RowFunction, row: Array, steps: Array | float, varied: Mask, space: Space
) -> Array:
    """Return the slopes by the varied variables, and 0 for the others.

    A whole number steps to its neighbours. If none is varied, one row of zeros stands for all.
    """
    if not varied.any():
        return np.zeros((1, len(row)))
    steps = np.where(space.discrete, 1, np.fmax(steps, _LEAST_STEP * abs(row)))
    found = central_differences(function, row, np.where(varied, steps, 0), *space.ends)
    slopes = np.zeros((found.shape[1], len(row)))
    slopes[:, varied] = found.T
    return slopes


class UserJacobian:
    """Calls the user's `jac`. One that cannot be used is warned of once, and the run goes on."""

    def __init__(self, jac: Callable[[Any], Any], name: str, space: Space) -> None:
        self._jac, self._name, self._space = jac, name, space
        self._has_warned = False

    def at(self, row: Array, count: int) -> Array:
        """Return the slopes of `count` values, which are NaN if it fails."""
        try:
            returned = self._jac(self._space.points(row[None])[0])
            return read_jacobian(returned, self._space.names, count, len(row))
        except BadReturnError as error:
            self.warn(str(error))
        except Exception as error:
            self.warn(f"jac raised {error!r}.")
        return np.full((count, len(row)), np.nan)

    def warn(self, fault: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(f"{self._name}'s {fault} Finite differences are used instead.")


class Derivatives:
    """Those by the `varied` variables, within the space's present window."""

    def __init__(
        self, function: RowFunction, jac: UserJacobian | None, varied: Mask, space: Space
    ) -> None:
        self._function, self._jac, self._varied, self._space = function, jac, varied, space
        self._real = varied & ~space.discrete
        # The point at which to test is always the same, so that a resumed run chooses alike.
        shares = np.random.default_rng(0).uniform(0.1, 0.9, (1, len(space.free)))
        self._probe = space.decode(space.lower + shares * (space.upper - space.lower))[0]

    def at(self, row: Array, count: int) -> Array:
        given = np.full((count, len(row)), np.nan)
        if self._jac and self._trusts_jac:
            given = self._jac.at(row, count)
        # What counts for a whole number is the change to its neighbours, not the derivative.
        usable = self._real & np.isfinite(given).all(axis=0)
        return np.where(usable, given, self._measured(row, self._varied & ~usable))

    def _measured(self, row: Array, varied: Mask) -> Array:
        widths, sizes = self._widths(row), np.fmax(abs(row), 1)
        real = varied & self._real
        share = self._share if real.any() else 0
        slopes = self._differences(row, share * widths, varied)
        if (vast := real & (widths > _VAST * sizes)).any():
            # Short steps are right if they agree. If not, they were lost in rounding.
            short, longer = (self._differences(row, n * share * sizes, vast) for n in _SHORT_STEPS)
            with np.errstate(invalid="ignore"):
                return np.where(abs(short - longer) < _AGREEMENT * abs(short), short, slopes)
        return slopes

    def _differences(self, row: Array, steps: Array, varied: Mask) -> Array:
        return differences(self._function, row, steps, varied, self._space)

    def _widths(self, row: Array) -> Array:
        """Return the variables' ranges, or on a log scale the range that the local slope gives."""
        widths = np.zeros(len(row))
        widths[self._space.free] = self._space.stretch_at(row)
        return widths

    def _changes(self, share: float, varied: Mask) -> Array:
        """Return the slopes at the probe, each times its variable's range."""
        widths = self._widths(self._probe)
        return self._differences(self._probe, share * widths, varied) * widths

    @cached_property
    def _share(self) -> float:
        """The finest step whose slopes agree with those of the next."""
        changes = [self._changes(share, self._varied) for share in _STEPS]
        for share, fine, coarse in zip(_STEPS, changes, changes[1:], strict=False):
            sizes = np.fmax(abs(coarse), abs(changes[-1])).max(axis=1, keepdims=True)
            with np.errstate(invalid="ignore"):
                if not np.any(abs(fine - coarse) > _AGREEMENT * sizes):
                    return share
        return _STEPS[-1]

    @cached_property
    def _trusts_jac(self) -> bool:
        """Whether each value's slopes match the differences with some step."""
        if not (self._jac and self._real.any()):
            return False
        given = self._jac.at(self._probe, self._function(self._probe[None]).shape[1])
        changes = np.where(self._real, given * self._widths(self._probe), 0)
        is_wrong = np.ones(len(given), bool)
        for share in (1e-12, 1e-9, *_STEPS):
            measured = self._changes(share, self._real)
            # Without any change, a short step shows nothing.
            is_telling = measured.any(axis=1) | (share == _STEPS[-1])
            is_wrong &= ~is_telling | disagree(changes, measured, _WRONG)
            if not is_wrong.any():
                return True
        self._jac.warn("jac does not match the slopes of its function.")
        return False
