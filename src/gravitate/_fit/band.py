"""A confidence band about any function of a fit's parameters, by the delta method."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from gravitate._base.checks import number, warn, yes_or_no
from gravitate._base.outputs import without_masks
from gravitate._base.types import Array
from gravitate._fit.basis import FitBasis
from gravitate._fit.summary import doubts
from gravitate._run.results.result import Result

#: A step is at least this share of the parameter's error, up to the second share of its value.
_SHARE_OF_ERROR, _SHARE_OF_VALUE = 1e-3, 1e-4
#: A curve has steps if a short difference bends by, or wholly misses, this share of a wide one.
_STEPPED = 0.05


def errors_at_level(
    fit: Result, basis: FitBasis, level: float, frees_bounds: bool = False
) -> float:
    """Return how many standard errors an interval at this level reaches either way.

    With `frees_bounds`, each parameter on a bound takes a degree of freedom, as it is varied too.
    """
    if not 0 < number("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, and is {level!r}.")
    if fit.covariance is None:
        raise ValueError(f"This fit has no errors. {fit.message}")
    if basis.absolute_sigma:
        return float(ndtri((1 + level) / 2))
    dof = fit.dof - frees_bounds * np.count_nonzero(fit.active_mask)
    return float(stdtrit(dof, (1 + level) / 2) * (fit.dof / dof) ** 0.5) if dof > 0 else np.inf


def real_values(fit: Result, basis: FitBasis) -> Array:
    """Return the value of each real parameter, and 0 for any other."""
    values = fit.x.values() if isinstance(fit.x, dict) else fit.x
    return np.array([v if real else 0 for v, real in zip(values, basis.real, strict=True)], float)


def as_point(fit: Result, basis: FitBasis, values: Array) -> Any:
    """Return the fit's point with these values for its real parameters."""
    if not isinstance(fit.x, dict):
        return np.where(basis.real, values, fit.x)
    changed = zip(fit.x, values.tolist(), basis.real, strict=True)
    return fit.x | {name: value for name, value, real in changed if real}


def band(
    fit: Result,
    basis: FitBasis,
    curve: Callable[[Any], ArrayLike],
    level: float,
    prediction: bool,
    sigma: ArrayLike | None,
) -> tuple[Array, Array]:
    reach, x = errors_at_level(fit, basis, level), real_values(fit, basis)
    prediction = yes_or_no("prediction", prediction)
    if sigma is not None and not (prediction and np.all(np.greater_equal(sigma, 0))):
        raise ValueError("sigma needs prediction=True, and must be 0 or more.")
    if not callable(curve):
        raise TypeError(f"curve must be a function of the parameters, not {curve!r}.")
    if np.iscomplexobj(curve(as_point(fit, basis, x))):  # Each part has a band of its own.
        real, imaginary = (
            np.array(band(fit, basis, partial(_part_of, curve, part), level, prediction, sigma))
            for part in (np.real, np.imag)
        )
        ends = real.astype(complex)
        ends.imag = imaginary  # A product with 1j would turn an infinite band into NaN.
        return ends[0], ends[1]

    def at(values: Array) -> Array:
        return np.array(without_masks(curve(as_point(fit, basis, values))), float)

    middle, variances = at(x), fit.covariance.diagonal()
    short = np.fmin(_SHARE_OF_ERROR * np.sqrt(variances), _SHARE_OF_VALUE * abs(x))
    short = np.fmax(short, basis.steps if basis.steps.size else 1e-9 * (x == 0))
    with np.errstate(all="ignore"):  # The error of each parameter with the others held.
        wide = np.fmin(basis.deviation / np.linalg.norm(fit.jac, axis=0), np.sqrt(variances))
    slopes = np.zeros((*middle.shape, len(x)))
    for index in np.flatnonzero(variances > 0).tolist():
        axis = np.outer([-1, 1], np.arange(len(x)) == index)
        steps = [short[index], wide[index]][: 1 + (short[index] < wide[index] < np.inf)]
        pairs = [np.clip(x + step * axis, *basis.bounds) for step in steps]
        slopes[..., index] = _slope(at, middle, pairs, index)
    known = np.nan_to_num(fit.covariance, nan=0, posinf=0)
    variance = np.einsum("...i,ij,...j", slopes, known, slopes).clip(0)
    if prediction:
        variance = variance + (basis.deviation * _weights(sigma, basis, middle.shape)) ** 2
    is_open = slopes[..., np.isinf(variances)].any(axis=-1) | (reach == np.inf)
    half = np.where(is_open, np.inf, np.sqrt(variance) * min(reach, 1e300))
    if np.isinf(half).any():
        warn(" ".join(["The band is infinite.", *doubts(fit, basis)]))
    return middle - half, middle + half


def _part_of(curve: Callable[[Any], Any], part: Callable[[Any], Any], point: object) -> Any:
    return part(without_masks(curve(point)))


def _slope(at: Callable[[Array], Array], middle: Array, pairs: list[Array], index: int) -> Array:
    """Return the slope between the nearer pair of points, or the further if the curve has steps."""
    values = [(at(behind), at(ahead)) for behind, ahead in pairs]
    spans = [np.ptp(pair[:, index]) for pair in pairs]
    near, far = ((values[k][1] - values[k][0]) / spans[k] for k in (0, -1))
    bend = abs(values[0][0] + values[0][1] - 2 * middle) / spans[0]
    least = _STEPPED * np.nan_to_num(abs(far), posinf=0).max(initial=0)
    has_steps = ((bend > least) | ((near == 0) & (abs(far) > least))).any()
    return np.where(has_steps & np.isfinite(far), far, near)


def _weights(sigma: ArrayLike | None, basis: FitBasis, shape: tuple[int, ...]) -> Array:
    if sigma is None and basis.absolute_sigma:
        warn("The data's errors count as 1 in this band. Give the true ones as sigma=.")
    try:
        return np.broadcast_to(np.array(1.0 if sigma is None else sigma, float), shape)
    except (TypeError, ValueError):
        raise ValueError(f"sigma must be a number, or have the curve's shape {shape}.") from None
