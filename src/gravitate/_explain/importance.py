"""How much each variable matters: the total Sobol indices of a model, scaled to sum to 1."""

from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from gravitate._auto.models.numerics import modelling
from gravitate._base.types import Array
from gravitate._explain.evidence import Evidence
from gravitate._explain.surrogate import Surrogate

#: The model is evaluated at 2 to this power of points for each variable, or a quarter of that
#: beyond the second count of variables.
_LOG_SAMPLE, _MANY = 10, 30
#: The shares are uncertain if the model misses, or doubts, more than this share of the variance.
_MOST_MISSED, _MOST_DOUBT = 0.025, 0.08


class Importance(NamedTuple):
    #: A share for each variable.
    shares: Array
    #: The variance of the model's doubt over the box, as a share of that and its own variance.
    doubt: float
    is_uncertain: bool


def importance(evidence: Evidence, model: Surrogate) -> Importance:
    """Return the shares by Jansen's estimator (1999): the change when one variable is redrawn."""
    free = evidence.space.free
    sample = qmc.Sobol(2 * len(free), seed=0).random_base2(_LOG_SAMPLE - 2 * (len(free) > _MANY))
    first, second = np.hsplit(sample, 2)
    low, values, high = model.band(evidence.snap(first), 1)
    totals = np.zeros(len(evidence.names))
    with modelling():
        for column, index in enumerate(free):
            mixed = np.where(np.arange(len(free)) == column, second, first)
            totals[index] = np.mean((model.mean(evidence.snap(mixed)) - values) ** 2)
    unknown = np.mean((high - low) ** 2) / 4
    doubt = float(unknown / (unknown + values.var() + 1e-300))
    is_uncertain = model.missed - model.noise > _MOST_MISSED or doubt > _MOST_DOUBT
    return Importance(totals / (totals.sum() or np.nan), doubt, is_uncertain)
