"""Check the residuals that a model returned."""

import math
import reprlib
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gravitate._base.checks import BadReturnError
from gravitate._base.outputs import MASKED, RESIDUALS, UNDEFINED, Outputs
from gravitate._base.types import Array, Indices
from gravitate._evaluate.readers.outputs import MissingOutputError
from gravitate._evaluate.readers.values import as_numbers
from gravitate._numerics.losses import Loss


@dataclass(frozen=True)
class ResidualReader:
    loss: Loss

    def one(self, returned: object) -> tuple[float, Outputs | None]:
        """Return the cost and a copy of the residuals. A bare NaN or infinity is a failed point."""
        residuals, masked = _as_residuals(returned)
        if len(masked) == residuals.size > 0:
            return math.nan, None
        if not residuals.ndim and not np.isfinite(residuals):
            return abs(float(residuals)), None
        if not residuals.ndim:
            raise MissingOutputError(
                f"The function returned the single number {float(residuals):g}; expected an array "
                "with a residual for each observation. For one number, use gravitate.minimize."
            )
        if not residuals.size:
            raise MissingOutputError("The function returned no residuals: its array is empty.")
        residuals = residuals.ravel()
        if math.isfinite(cost := self.loss.cost(residuals)):
            return cost, Outputs({RESIDUALS: residuals} | ({MASKED: masked} if len(masked) else {}))
        return cost, Outputs({UNDEFINED: np.isnan(residuals)}) if math.isnan(cost) else None

    def many(self, returned: object, count: int) -> tuple[Array, list[Outputs | None]]:
        costs, outputs = zip(*map(self.one, _rows(returned, count)), strict=True)
        return np.array(costs), list(outputs)


def _rows(returned: object, count: int) -> list[object]:
    try:
        rows: list[object] = list(returned)  # type: ignore[call-overload]
    except TypeError:
        rows = []
    if len(rows) != count:
        raise BadReturnError(
            f"The function returned {reprlib.repr(returned)}; expected a row of residuals for "
            f"each of the {count} points."
        )
    return rows


def _as_residuals(returned: object) -> tuple[Array, Indices]:
    """Return the residuals with 0 for each that is masked, and the flat indices of those."""
    masked = np.empty(0, np.intp)
    if isinstance(returned, list | tuple) and any(map(np.ma.isMaskedArray, returned)):
        with suppress(TypeError, ValueError):
            returned = np.ma.stack(returned)
    if isinstance(returned, np.ma.MaskedArray):
        returned, masked = returned.filled(0), np.flatnonzero(np.ma.getmask(returned))
    if (residuals := as_numbers(returned)) is None:
        is_complex = isinstance(returned, np.ndarray) and returned.dtype.kind == "c"
        raise MissingOutputError(
            f"The function returned {reprlib.repr(returned)}; expected an array of real residuals."
            + " Return the real and imaginary parts, one after the other." * is_complex
        )
    return residuals, masked
