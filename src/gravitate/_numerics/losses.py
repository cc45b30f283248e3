"""The losses of a fit, as `scipy.optimize.least_squares` defines them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gravitate._base.checks import positive, unknown
from gravitate._base.types import Array

Curve = Callable[[Array], Array]
#: Of z = (r / f_scale)^2: rho, its derivative w, and the curvature by r, which is w + 2 z w'.
_CURVES: dict[str, tuple[Curve, Curve, Curve]] = {
    "linear": (np.asarray, np.ones_like, np.ones_like),
    "soft_l1": (
        lambda z: 2 * z / (np.sqrt(1 + z) + 1),
        lambda z: (1 + z) ** -0.5,
        lambda z: (1 + z) ** -1.5,
    ),
    "huber": (
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: np.fmax(z, 1) ** -0.5,
        lambda z: (z <= 1).astype(float),
    ),
    "cauchy": (np.log1p, lambda z: 1 / (1 + z), lambda z: (1 - z) / (1 + z) ** 2),
    "arctan": (np.arctan, lambda z: 1 / (1 + z**2), lambda z: (1 - 3 * z**2) / (1 + z**2) ** 2),
}
#: Residuals count as at most this many times `f_scale`, so that no power of them overflows.
_FARTHEST = 1e35


@dataclass(frozen=True)
class Loss:
    name: str = "linear"
    f_scale: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in _CURVES:
            raise ValueError(unknown("loss", self.name, _CURVES))
        object.__setattr__(self, "f_scale", positive("f_scale", self.f_scale))
        if self.f_scale == np.inf:
            raise ValueError("f_scale must be finite.")

    @property
    def is_robust(self) -> bool:
        return self.name != "linear"

    def cost(self, residuals: Array) -> float:
        """Return half the sum of the losses. It is not finite if a residual is not."""
        # Unlike BLAS, this gives the same bits on any count of threads.
        squares = float(np.einsum("i,i", residuals, residuals))
        if not (self.is_robust and np.isfinite(squares)):
            return squares / 2
        return float(self.f_scale**2 * self._curve(0, residuals).sum()) / 2

    def weights(self, residuals: Array) -> Array:
        """Return each residual's weight, which is 1 near 0 and falls towards 0 for an outlier."""
        return self._curve(1, residuals)

    def pull(self, residuals: Array) -> Array:
        """Return the cost's derivative by each residual: the psi of robust statistics."""
        return self.weights(residuals) * residuals if self.is_robust else residuals

    def curvature(self, residuals: Array) -> Array:
        """Return the cost's second derivative by each residual."""
        return self._curve(2, residuals)

    def _curve(self, which: int, residuals: Array) -> Array:
        size = np.fmin(abs(residuals), _FARTHEST * self.f_scale) / self.f_scale
        return _CURVES[self.name][which](size * size)
