"""The interface between a run and a search: `Strategy`, and the `SearchContext` that it gets."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from gravitate._auto.observed import Observed
from gravitate._base.method import Method, Search, State
from gravitate._base.settings import count, may_change
from gravitate._base.types import Array, Indices, Mask, no_numbers
from gravitate._numerics.losses import Loss
from gravitate._numerics.ranges import Ranges, no_ranges

#: With no budget, a run plans for so many evaluations a variable, so many times those that it has
#: made, or so many further rounds, whichever is most.
_FIRST_STAGE, _STAGE_GROWTH, _ROUNDS_AHEAD = 10, 3, 4


class Constraints(Protocol):
    """The cheap constraints, in the unit cube. They are the user's code, so they may raise."""

    def linearise(self, x: Array) -> tuple[Array, Array, Ranges]:
        """Return their values, their Jacobian, which is exact for linear ones, and their ranges."""

    def nearest(self, x: Array, beyond: tuple[Array, float] | None = None) -> Array | None:
        """Return a feasible point y near x, if one is found. `beyond` (a, b) asks that a y >= b."""

    def approach(self, x: Array) -> Array:
        """Return a feasible point near x, or failing that one that is less infeasible."""


class Coverage(Protocol):
    """Which points the run has met. Proposing one of those again costs no evaluation."""

    def count_new(self, points: Array) -> int: ...

    def are_new(self, points: Array) -> Mask: ...

    def unseen(self, count: int) -> Array:
        """Return up to `count` others, if the space is small enough to list."""


class Layout(Protocol):
    """A space with conditional variables, or with whole numbers on a log scale."""

    #: Which variables may be absent.
    conditional: Mask

    def snap(self, points: Array) -> Array:
        """Return the points as the table of trials would give them back."""

    def present(self, points: Array) -> Mask: ...

    def grid_at(self, x: Array) -> Array: ...


class TrialReader(Protocol):
    """The run's table of trials."""

    @property
    def next_id(self) -> int:
        """The id that the next proposed point will get. The points after it count on from there."""

    def observe(self, ids: Indices) -> Observed:
        """Return these finished trials. Old ones may be gone, unless they are in `held_ids`."""

    def finished(self, since: int = 0) -> Observed:
        """Return every finished trial from this id on, wherever it came from."""

    def pending(self) -> Array:
        """Return the points that have been proposed and have no value yet."""


class Gaps(NamedTuple):
    """The least distances of a new point from those that are out, and from finished ones."""

    to_open: float
    to_finished: float


@dataclass(slots=True, kw_only=True)
class SearchContext(Search):
    """The run as a strategy sees it, beyond the box and the budget that every method gets."""

    #: The least spacing of each variable's values, or 0 for a real one.
    grid: Array
    #: Which variables are a `Choice` with no order.
    unordered: Mask
    layout: Layout | None = None
    #: The widest gap between a real variable's values, if they are rounded for the function.
    resolution: float = 0.0
    trials: TrialReader | None = None
    coverage: Coverage | None = None
    constraints: Constraints | None = None
    #: Whether `max_time` may end the run.
    is_timed: bool = False
    #: The ranges of the limited outputs, and each one's usual distance from its range.
    limits: Ranges = field(default_factory=no_ranges)
    scale: Array = field(default_factory=no_numbers)
    #: Whether every trial has met the limits. A search then goes on as if there were none.
    limits_are_slack: bool = False
    noisy: bool = False
    #: In a fit, the coordinates of 0, from which its parameters' sizes follow.
    origin: Array | None = None
    loss: Loss = field(default_factory=Loss)
    #: If the user has a `jac`: the slopes of a fit's residuals, or of the value and the limited
    #: outputs, with a row for each variable. The second is told for which variables they are wrong.
    slopes: Callable[[Array], Array | None] | None = None
    reject_slopes: Callable[[Mask], None] | None = None
    #: Given if each point is an experiment by hand. The models then never hand over.
    gaps: Gaps | None = None
    patience: float = math.inf
    #: The repeats that have been proposed since the last new point.
    repeats_in_a_row: int = 0
    #: How many points are out at once, if they are asked for singly, and otherwise 0.
    workers: int = 0
    #: Every batch is to be a multiple of this, so that it fills the workers.
    batch: int = 1
    #: Whether the user gave no budget. `budget` is then only where the run ends at the latest.
    is_open_ended: bool = False
    #: The gain that does not count, or None if the run is not to end once it has converged.
    tol: float | None = None
    has_choices: bool = field(init=False)
    has_conditions: bool = field(init=False)

    def __post_init__(self) -> None:
        self.has_choices = bool(self.unordered.any())
        self.has_conditions = self.layout is not None and bool(self.layout.conditional.any())

    @classmethod
    def plain(cls, search: Search) -> Self:
        """Return the context for a strategy that gets nothing but scores, in whole batches."""
        shared = [each.name for each in fields(Search) if each.init]
        if isinstance(search, SearchContext):
            shared += ["coverage", "repeats_in_a_row", "batch", "is_open_ended", "tol"]
        grid, unordered = np.zeros(search.dim), np.zeros(search.dim, bool)
        return cls(
            **{name: getattr(search, name) for name in shared}, grid=grid, unordered=unordered
        )

    @property
    def horizon(self) -> int:
        """The count of evaluations by which the search is to have done its best.

        A run with no budget may be stopped at any moment, so it plans for a stage that recedes.
        """
        if not self.is_open_ended:
            return self.budget
        rounds = self.spent + _ROUNDS_AHEAD * self.at_once
        return min(max(_FIRST_STAGE * self.dim, _STAGE_GROWTH * self.spent, rounds), self.budget)

    @property
    def at_once(self) -> int:
        """How many points are evaluated side by side."""
        return self.workers or self.batch

    @property
    def has_residuals(self) -> bool:
        return self.origin is not None

    @property
    def has_gradient(self) -> bool:
        return self.reject_slopes is not None

    @property
    def is_constrained(self) -> bool:
        return self.constraints is not None or (len(self.scale) > 0 and not self.limits_are_slack)

    @property
    def integer(self) -> Mask:
        """Which variables are whole numbers in order."""
        return (self.grid > 0) & ~self.unordered

    def box(self) -> tuple[Array, Array]:
        """Return the least and greatest values. A whole number lies midway in its stretch."""
        return self.grid / 2, 1 - self.grid / 2

    def grid_at(self, x: Array) -> Array:
        """Return the spacing of each variable's values near `x`. On a log scale it varies."""
        return self.grid if self.layout is None else self.layout.grid_at(x)

    def present(self, points: Array) -> Mask:
        """Return which variables a point has, or each of several."""
        if self.layout is None or not self.has_conditions or not points.size:
            return np.ones(points.shape, bool)
        return self.layout.present(np.atleast_2d(points)).reshape(points.shape)

    def reals_at(self, x: Array) -> Mask:
        """Return which variables are real, and present at `x`."""
        is_real: Mask = self.grid == 0
        return is_real & self.present(x) if self.has_conditions else is_real

    def redraw_absent(self, points: Array) -> Array:
        """Return the same points, with random values for what a change of option would bring in."""
        if not self.has_conditions:
            return points
        return np.where(self.present(points), points, self.rng.random(points.shape))


class Strategy(ABC):
    """A search in progress, with the methods through which the run drives it."""

    @abstractmethod
    def ask(self, context: SearchContext) -> Array:
        """Return the next batch. With `context.workers`, an empty one leaves all to singles."""

    def ask_singly(self, count: int, context: SearchContext) -> Array:
        """Return `count` points for free workers. They belong to no batch."""
        raise NotImplementedError

    @abstractmethod
    def tell(self, seen: Observed, context: SearchContext) -> bool:
        """Take in a whole batch, single points or known ones. Return whether a generation ended."""

    def take_over(self, seen: Observed, context: SearchContext) -> None:
        """Carry on from the trials of an earlier search, the latest of which come last."""
        raise NotImplementedError

    def extend(self, planned: int, context: SearchContext) -> None:  # noqa: B027
        """Adjust to a budget that has grown from what was `planned`."""

    def convergence(self, context: SearchContext) -> str | None:
        """Return the evidence that the search has converged, if it has."""
        return None

    def held_ids(self) -> list[int]:
        """Return the trials that it will read later, so that the table keeps them."""
        return []

    def estimate(self, context: SearchContext) -> Array | None:
        """Return the point that is likely best under noise, or None for the best one seen."""
        return None

    def noise_at(self, x: Array, context: SearchContext) -> float | None:
        """Return the standard deviation of a measurement at `x`, if it has a model of that."""
        return None

    def true_objectives(self, points: Array, measured: Array, context: SearchContext) -> Array:
        """Return estimates of a noisy front's objectives. A point that breaks a limit has NaN."""
        return measured

    # The rest is for fits.

    @property
    def needs_residuals(self) -> bool:
        """Whether the latest batch needs the residuals of all its points."""
        return False

    def is_clearly_better(self, cost: float, incumbent: float) -> bool:
        """Return whether a cost is lower by more than rounding or a descent's last steps leave."""
        return True

    def end_fit(self, context: SearchContext) -> Array:
        """End the search. Return each variable's step for the last differences, or NaN for none."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class AdaptiveMethod(Method[State]):
    """A method whose state is a `Strategy`. It searches the unit cube, and repeats no point."""

    _is_adaptive = True

    min_batch: int | None = may_change(count(None))

    def box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return np.zeros_like(lower), np.ones_like(upper)

    def propose(self, state: State, search: Search) -> Array:
        raise NotImplementedError

    def update(self, state: State, values: Array, search: Search) -> None:
        raise NotImplementedError


def reads_trials(method: Method[Any]) -> bool:
    """Return whether the run is to ask and tell the method's state itself.

    A user's subclass with its own `propose` or `update` is driven through those instead.
    """
    hooks = method.propose, method.update
    return method._is_adaptive and all(hook.__module__.startswith("gravitate.") for hook in hooks)
