"""The `jac` that comes with a nonlinear constraint."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse

from gravitate._base.checks import warn
from gravitate._base.types import Array
from gravitate._constraints.differences import STEPS, probe_row
from gravitate._space.space import Space

#: A `jac` is wrong if it misses the function's change by more than this share, at every step.
_WRONG = 0.1


class _UnusableError(Exception):
    """Its text says what is wrong with a `jac`."""


class UserJacobian:
    """Calls the user's `jac`. One that cannot be used is warned of once, and the run goes on."""

    def __init__(self, jac: Callable[[Any], Any], name: str, space: Space) -> None:
        self._jac, self._name, self._space = jac, name, space
        self._has_warned = False

    def at(self, row: Array, count: int) -> Array | None:
        """Return a row for each of `count` values and a column for each variable, if it can."""
        try:
            return self._call(row, count)
        except _UnusableError as error:
            self._warn(str(error))
            return None

    def matches(self, function: Callable[[Array], Array]) -> bool:
        """Return whether it predicts the function's change along one line in the real variables."""
        space = self._space
        row = probe_row(space)
        jacobian = self.at(row, function(row[None]).shape[1])
        if jacobian is None:
            return False
        direction = np.zeros(len(row))
        weights = np.random.default_rng(0).uniform(0.3, 1, len(space.free))
        direction[space.free] = weights * space.stretch_at(row) * (space.grid == 0)
        real = direction != 0
        agrees = np.zeros(len(jacobian), bool)
        for share in (1e-12, 1e-9, *STEPS):
            ends = np.clip([row + share * direction, row - share * direction], *space.ends)
            ahead, behind = function(ends)
            with np.errstate(all="ignore"):
                terms = jacobian[:, real] * (ends[0] - ends[1])[real]
                error = abs(ahead - behind - terms.sum(axis=1))
                # Without any change, a short step shows nothing. NaN is no evidence either.
                is_telling = (ahead != behind) | (share == STEPS[-1])
                agrees |= is_telling & ~(error > _WRONG * np.linalg.norm(terms, axis=1))
            if agrees.all():
                return True
        self._warn("does not match the slopes of its function")
        return False

    def _call(self, row: Array, count: int) -> Array:
        point = self._space.points(row[None])[0]
        try:
            returned = self._jac(point)
        except Exception as error:
            raise _UnusableError(f"raised {error!r}") from None
        try:
            jacobian = as_jacobian(returned, self._space.names)
        except (TypeError, ValueError):
            raise _UnusableError(f"returned a {type(returned).__name__}, not numbers") from None
        wanted = (count, len(row))
        # With one value or one variable, SciPy takes a flat array too.
        is_flat = jacobian.ndim < 2 and 1 in wanted and jacobian.size == count * len(row)
        if jacobian.shape != wanted and not is_flat:
            raise _UnusableError(
                f"has shape {jacobian.shape}, but needs shape {wanted}, with a row for each value "
                "and a column for each variable"
            )
        return jacobian.reshape(wanted)

    def _warn(self, fault: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(f"{self._name}'s jac {fault}. Finite differences are used instead.")


def as_jacobian(returned: Any, names: list[str] | None) -> Array:
    """Return a new array from an array, a sparse matrix, or a dict of each variable's slopes."""
    if returned is None:
        raise TypeError
    if issparse(returned):
        returned = returned.toarray()
    elif isinstance(returned, Mapping) and names and returned.keys() <= set(names):
        columns = np.broadcast_arrays(*(returned.get(name, 0.0) for name in names))
        returned = np.column_stack([column.ravel() for column in columns])
    return np.array(returned, dtype=float)
