"""Five evaluations along a line, which tell whether differences can stand in for a gradient."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gravitate._scores import INFEASIBLE
from gravitate._types import Array
from gravitate.methods._base import Search

#: Steps for differences: one for exact objectives, and one for those with a few digits.
FINE, COARSE = 1e-8, 1e-5
_WIDE = 1e-3


@dataclass(slots=True)
class Smoothness:
    points: Array
    #: The finest step whose slope agrees with that over a wide one, or 0.
    step: float = 0.0

    @classmethod
    def start(cls, x: Array, search: Search) -> Self:
        direction = search.rng.standard_normal(search.dim)
        offsets = np.array([0, FINE, COARSE, _WIDE, -_WIDE])[:, None]
        return cls(x.clip(_WIDE, 1 - _WIDE) + offsets * direction / np.linalg.norm(direction))

    def propose(self, search: Search) -> Array:
        return self.points

    def update(self, values: Array, search: Search) -> bool:
        here, fine, coarse, ahead, behind = values.tolist()
        wide = (ahead - behind) / (2 * _WIDE) if values.max() < INFEASIBLE else 0.0
        for step, value in ((COARSE, coarse), (FINE, fine)):
            if wide and 0.7 < (value - here) / step / wide < 1.4:
                self.step = step
        return True
