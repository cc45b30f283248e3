"""The `jac` that a user gives with the residuals: calling it, and checking it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gravitate._base.checks import BadReturnError
from gravitate._base.types import Array, Indices
from gravitate._constraints.user_jacobian import as_jacobian
from gravitate._fit.final_jacobian import FinalJacobian
from gravitate._space.space import Space

#: Slopes disagree if they differ by this share, or in a rough model by the second,
_WRONG, _WRONG_IF_ROUGH = 0.002, 0.1
#: plus this many times the differences' own error.
_ERRORS = 5


@dataclass(frozen=True)
class GivenJacobian:
    jac: Callable[..., object]
    args: tuple[object, ...]
    batch: bool
    skip_errors: bool

    def at(self, row: Array, space: Space, count: int, masked: Indices) -> Array | None:
        """Return the transposed Jacobian of `count` residuals, or None if it has no value there."""
        points = space.points(row[None])
        try:
            returned = self.jac(points if self.batch else points[0], *self.args)
        except Exception as error:
            if self.skip_errors:
                return None
            error.add_note(f"jac failed at x = {points[0]}")
            raise
        slopes = _checked(returned, space.names, count, len(row)).T
        slopes[:, masked] = 0
        slopes[space.discrete | (space.counts == 1) | ~space.conditions.present(row)] = 0
        return slopes if np.isfinite(slopes).all() else None


def disagreements(slopes: Array, measured: FinalJacobian, is_constrained: bool) -> Indices:
    """Return the parameters whose slopes differ from the measured ones by more than those allow."""
    if is_constrained:  # Only the slopes along the constraints have been measured.
        sizes = np.where(measured.steps, measured.steps, 1)
        moves = measured.offsets / sizes
        slopes = (np.linalg.pinv(moves, rtol=1e-7) @ moves * sizes / sizes[:, None]) @ slopes
    pairs = zip(slopes, measured.transposed, strict=True)
    gaps = np.array([np.linalg.norm(given - found) for given, found in pairs])
    share = _WRONG_IF_ROUGH if measured.roughness else _WRONG
    allowed = share * measured.lengths + _ERRORS * measured.errors
    return np.flatnonzero((gaps > allowed) & (measured.steps > 0))


def _checked(returned: object, names: list[str] | None, count: int, dim: int) -> Array:
    if isinstance(returned, list) and len(returned) == 1 and isinstance(returned[0], dict):
        returned = returned[0]  # A batch of one point.
    try:
        jacobian = as_jacobian(returned, names)
    except (TypeError, ValueError):
        raise BadReturnError(f"jac returned a {type(returned).__name__}, not numbers.") from None
    if jacobian.size != count * dim or (dim > 1 and jacobian.shape[-1] != dim):
        raise BadReturnError(
            f"jac returned the shape {jacobian.shape}, but needs ({count}, {dim}): a row for each "
            "residual, and a column for each parameter."
        )
    return jacobian.reshape(count, dim)
