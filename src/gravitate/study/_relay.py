"""Put an optimiser that has a loop of its own through ours, so that all are treated alike."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gravitate._api.loop import Loop
from gravitate._base.types import Array, no_numbers
from gravitate._evaluate.returns import as_values
from gravitate._numerics.scores import INFEASIBLE
from gravitate._run.run import Run
from gravitate.methods import Method, Search
from gravitate.study._peers import PENALTY, BudgetSpent
from gravitate.study._probe import Probe

#: Scores from INFEASIBLE up are squeezed by this power, so that their squares do not overflow.
_SQUEEZE = 0.3


@dataclass
class _Exchange:
    points: Array = field(default_factory=no_numbers)
    scores: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Relay(Method[_Exchange]):
    """Proposes the points that it is handed, and keeps their scores."""

    def start(self, search: Search) -> _Exchange:
        return _Exchange()

    def propose(self, state: _Exchange, search: Search) -> Array:
        return state.points

    def update(self, state: _Exchange, values: Array, search: Search) -> None:
        state.scores = values


@dataclass(frozen=True, kw_only=True)
class FrontRelay(Relay):
    _is_for_fronts: ClassVar[bool] = True


def drive(
    optimiser: Callable[..., object],
    settings: Mapping[str, Any],
    run: Run,
    loop: Loop,
    probe: Probe,
) -> None:
    """Let the optimiser spend the budget of a run whose method is a `Relay`."""
    exchange, context = run.method_state, run.context
    is_plain, space = run.limits.objective is None, run.space
    if not context.dim:
        loop.finish(progress=False)
        return

    box = space.ends.copy()  # A fixed variable keeps its place.
    box[:, space.free] = context.lower, context.upper

    def fun(x: ArrayLike) -> Any:
        if run.end_of_run():
            raise BudgetSpent
        rows = np.clip(np.atleast_2d(x), *box)[:, space.free]
        if not len(rows):
            return np.empty(0)
        exchange.points, exchange.scores = rows, None
        loop.serve_batch(lambda *_: None)
        values = (
            as_values(probe.returned, np.size(probe.returned))
            if is_plain
            else _squeezed(exchange.scores)
        )
        if values is None or len(values) < len(rows):
            raise BudgetSpent
        if np.ndim(x) == 2:
            return values
        return values[0] if values.ndim == 2 else float(values[0])

    bounds = [*map(tuple, box.T.tolist())]
    with suppress(BudgetSpent):
        optimiser(fun, bounds, run.budget.max_evals, run.problem.seed, **settings)


def _squeezed(scores: Array | None) -> Array | None:
    if scores is None:
        return None
    penalties = PENALTY * (scores.clip(INFEASIBLE) / INFEASIBLE) ** _SQUEEZE
    return np.where(scores < INFEASIBLE, scores, penalties)
