"""What a result keeps of its problem and its trials, so that it can be explained later."""

from dataclasses import dataclass

import numpy as np

from gravitate._base.types import Array, Mask
from gravitate._numerics.ranges import Ranges
from gravitate._space.variables import Variable


@dataclass
class RunRecord:
    """Users' pickles hold this, so a new field needs a default that is no factory."""

    names: list[str] | None
    #: An option that is an object is only a label here, so that this can always be pickled.
    variables: list[Variable]
    #: The least and greatest row of the box that was searched, and the row of the answer.
    box: Array
    best: Array | None
    #: The name of each objective, and 1 if it is minimised or -1.
    objectives: dict[str, float]
    #: The name and the range of each element of the limited outputs.
    limits: list[str]
    ranges: Ranges
    noisy: bool
    #: A row for each of `result.trials`: the point, its objectives and its limited outputs.
    rows: Array
    values: Array
    limited: Array
    #: Which trials lie within the bounds and meet `constraints`.
    is_allowed: Mask

    @property
    def is_feasible(self) -> Mask:
        is_broken = self.ranges.broken(self.limited).any(axis=1)
        feasible: Mask = self.is_allowed & np.isfinite(self.values).all(axis=1) & ~is_broken
        return feasible
