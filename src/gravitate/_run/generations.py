"""Drive a public `Method`, which proposes a whole generation and gets all its scores at once."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from gravitate._auto.interface import SearchContext, Strategy
from gravitate._auto.observed import Observed, Source
from gravitate._base.types import Array
from gravitate.methods import Method
from gravitate.methods._registry import is_for_fronts
from gravitate.methods._swarm import Swarm, SwarmMethod, note_values


class Generations(Strategy):
    def __init__(self, method: Method[Any], state: object) -> None:
        self._method, self._state = method, state
        self._is_for_fronts = is_for_fronts(method)
        #: For a callback: whether to copy the swarm after each generation, and the latest copy.
        self.copies_swarm = False
        self.swarm: Swarm | None = None

    def ask(self, context: SearchContext) -> Array:
        return self._method.propose(self._state, context)

    def tell(self, seen: Observed, context: SearchContext) -> bool:
        method, state, scores = self._method, self._state, seen.scores
        if seen.source is not Source.BATCH:
            return False
        told = seen.limited if self._is_for_fronts else scores
        if self.copies_swarm and isinstance(state, Swarm):
            # The copy has each agent where it got its value, so it is made before they move.
            are_agents = isinstance(method, SwarmMethod) and len(scores) == len(state.x)
            before = _copy(state, scores) if are_agents else None
            method.update(state, told, context)
            self.swarm = before or _copy(state)
        else:
            method.update(state, told, context)
        return True

    def copy_last_swarm(self, scores: Array) -> None:
        """Copy the swarm with the scores of a run's last batch, which may have been cut short."""
        if self.copies_swarm and isinstance(state := self._state, Swarm):
            are_agents = isinstance(self._method, SwarmMethod) or not state.iteration
            if are_agents and 1 < len(scores) <= len(state.x):
                self.swarm = _copy(state, scores)


class OnlyPoint(Strategy):
    """Stands in for any method when every variable is fixed."""

    def ask(self, context: SearchContext) -> Array:
        return np.empty((1, 0))

    def tell(self, seen: Observed, context: SearchContext) -> bool:
        return False


def _copy(swarm: Swarm, scores: Array | None = None) -> Swarm:
    """Return a copy of the swarm. `scores` are those of its first agents, and not yet observed."""
    agents = slice(None if scores is None else len(scores))
    shown = replace(
        swarm,
        x=swarm.x[agents].copy(),
        v=swarm.v[agents].copy() if swarm.v.ndim == 2 else swarm.v.copy(),
        values=swarm.values.copy(),
        best_x=swarm.best_x.copy(),
        memory={name: copy(item) for name, item in swarm.memory.items()},
    )
    if scores is not None:
        note_values(shown, scores.copy())
    return shown
