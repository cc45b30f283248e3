"""What the run remembers of points that have no row in the table of trials."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices
from gravitate._run.trials.digests import Keys
from gravitate._run.trials.table import Positions, Trials


@stored("memory", 1)
@dataclass
class Memory:
    """The values and limited outputs of points that only their digests stand for."""

    keys: Keys = field(default_factory=lambda: np.empty(0, np.uint64))
    values: Array = field(default_factory=lambda: np.empty(0))
    limited: Array = field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        self._places = {key: place for place, key in enumerate(self.keys.tolist())}

    def find(self, keys: Keys) -> Indices:
        """Return the place of each digest, or -1."""
        return np.array([self._places.get(key, -1) for key in keys.tolist()], np.intp)

    def add(self, trials: Trials, positions: Positions) -> None:
        keys, limited = trials.keys[positions], trials.limited[positions]
        if self.limited.shape[1] < limited.shape[1]:
            self.limited = np.full((len(self.keys), limited.shape[1]), np.nan)
        self._places.update((key, len(self.keys) + i) for i, key in enumerate(keys.tolist()))
        self.keys = np.concatenate([self.keys, keys])
        self.values = np.concatenate([self.values, trials.values[positions]])
        self.limited = np.concatenate([self.limited, limited])

    def latest(self, count: int) -> "Memory":
        if len(self.keys) <= count:
            return self
        return Memory(self.keys[-count:], self.values[-count:], self.limited[-count:])
