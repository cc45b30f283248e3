"""What a fit asks of `auto` beyond its search."""

import math

import numpy as np

from gravitate._base.jacobian import MAX_SMALL_JACOBIAN
from gravitate._base.types import Array
from gravitate.methods._auto import tuning
from gravitate.methods._auto.agenda import Step
from gravitate.methods._auto.descent import Descent
from gravitate.methods._auto.differences import Differences
from gravitate.methods._auto.findings import Findings
from gravitate.methods._auto.gauss_newton import GaussNewton
from gravitate.methods._auto.method import AutoState
from gravitate.methods._auto.view import View


def needs_residuals(state: object) -> bool:
    """Whether the open batch needs every point's residuals, which a known point no longer has."""
    phase = state.director.phase if isinstance(state, AutoState) else None
    return isinstance(phase, Descent) and isinstance(phase.stepper, GaussNewton)


def is_clearly_better(cost: float, rival: float, found: Findings) -> bool:
    """Whether the gap is more than rounding, or a descent's last steps, would leave."""
    share = np.clip(found.difference, *tuning.FIT_TIE)
    rounding = tuning.ROUNDING * found.size_of_model
    return bool(math.sqrt(2 * cost) < math.sqrt(2 * rival) * (1 - share) - rounding)


def last_differences(state: AutoState, x: Array, residuals: int, view: View) -> Array:
    """End the search, and return the points that give the Jacobian at `x`.

    Those on its other side show the residuals' error. Of many residuals, two such points do.
    """
    director, found = state.director, state.director.found
    if isinstance(director.phase, Descent):  # It holds a Jacobian, which a longer run takes anew.
        found.learn_scales(director.phase)
        director.phase = None
        director.agenda.insert(0, Step.POLISH)
    real = view.grid == 0
    step = tuning.LAST_DIFFERENCE * (found.difference or tuning.FINE)
    points = Differences(step, True, shares=found.shares).propose(x, real, view)
    return points if residuals * view.dim <= MAX_SMALL_JACOBIAN else points[: real.sum() + 2]
