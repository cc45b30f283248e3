"""What a fit keeps beside its fields, for its summary, its bands and its profiles."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from gravitate._base.types import Array, Mask, no_numbers
from gravitate._constraints.reading import ConstraintLike


@dataclass
class FitBasis:
    """Users' pickles hold this, so a new field needs a default that is no factory."""

    #: The lower and upper bounds, and which parameters are neither discrete nor fixed.
    bounds: Array
    real: Mask
    loss: str = "linear"
    f_scale: float = 1.0
    absolute_sigma: bool = False
    #: The count of masked residuals, and how many of them had values at another point.
    masked: int = 0
    newly_masked: int = 0
    #: They are None if they are not known, as a pickle holds no function.
    constraints: list[ConstraintLike] | None = None
    #: The steps of the final differences, and the fields of `Scatter`.
    steps: Array = field(default_factory=no_numbers)
    rise: float = np.nan
    deviation: float = np.nan
    #: Reasons to doubt the errors.
    is_unsettled: bool = False
    is_too_rough: bool = False
    has_small_f_scale: bool = False
    wrong_slopes: list[int] = field(default_factory=list)
    #: Which of the space's variables the fit has, if `when` leaves some out.
    present: Mask | None = None

    def __getstate__(self) -> dict[str, object]:
        is_plain = all(isinstance(c, LinearConstraint | Bounds) for c in self.constraints or ())
        return vars(self) | ({} if is_plain else {"constraints": None})
