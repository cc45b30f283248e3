"""Check the residuals that a model returned."""

import math
import reprlib

import numpy as np

from gravitate._base.checks import BadReturnError
from gravitate._base.outputs import RESIDUALS, Outputs
from gravitate._base.types import Array
from gravitate.evaluation.readers.outputs import MissingOutputError
from gravitate.evaluation.readers.values import as_numbers


class ResidualReader:
    def one(self, returned: object) -> tuple[float, Outputs | None]:
        """Return the cost and a copy of the residuals. A bare NaN or infinity is a failed point."""
        residuals = _as_residuals(returned)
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
        # Unlike BLAS, this gives the same bits on any count of threads.
        cost = float(np.einsum("i,i", residuals, residuals)) / 2
        return cost, Outputs({RESIDUALS: residuals}) if math.isfinite(cost) else None

    def many(self, returned: object, count: int) -> tuple[Array, list[Outputs | None]]:
        try:
            rows = list(returned)  # type: ignore[call-overload]
        except TypeError:
            rows = []
        if len(rows) != count:
            raise BadReturnError(
                f"The function returned {reprlib.repr(returned)}; expected a row of residuals for "
                f"each of the {count} points."
            )
        costs, outputs = zip(*map(self.one, rows), strict=True)
        return np.array(costs), list(outputs)

    def only_row(self, returned: object) -> object:
        costs, (outputs,) = self.many(returned, 1)
        return outputs[RESIDUALS] if outputs else costs[0]


def _as_residuals(returned: object) -> Array:
    if isinstance(returned, np.ma.MaskedArray):  # An observation that is masked is left out.
        returned = returned.filled(0)
    if (residuals := as_numbers(returned)) is None:
        is_complex = isinstance(returned, np.ndarray) and returned.dtype.kind == "c"
        raise MissingOutputError(
            f"The function returned {reprlib.repr(returned)}; expected an array of real residuals."
            + " Return the real and imaginary parts, one after the other." * is_complex
        )
    return residuals
