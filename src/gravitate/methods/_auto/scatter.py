"""Points that are evaluated once, to choose a start from."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._types import Array
from gravitate.methods._base import Search


@dataclass(slots=True)
class Scatter:
    points: Array
    values: Array = field(default_factory=lambda: np.empty(0))

    def propose(self, search: Search) -> Array:
        return self.points

    def update(self, values: Array, search: Search) -> bool:
        self.values = values
        return True
