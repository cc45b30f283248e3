"""What a method is, and what it sees of a run."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np

from gravitate._base.checks import unknown
from gravitate._base.types import Array

State = TypeVar("State")
#: In a setting's metadata: a checkpoint carries on under another value of it.
MAY_CHANGE = "gravitate.may_change"


@dataclass(slots=True)
class Search:
    """A run as a method sees it: a box, a generator and a budget.

    Examples
    --------
    >>> search = Search(np.zeros(2), np.ones(2), np.random.default_rng(0), 100, np.empty((0, 2)))
    >>> search.sample(3).shape, search.remaining
    ((3, 2), 100)
    """

    lower: Array
    upper: Array
    rng: np.random.Generator
    #: Evaluations in all. Where only `max_time` is given, an estimate that changes.
    budget: int
    #: The user's starting points, one a row. There may be none.
    x0: Array
    #: Evaluations so far, with the batch that `Method.update` is being given.
    spent: int = 0
    #: The faults of the method that the run has warned of.
    _warned: set[str] = field(default_factory=set, init=False, repr=False, compare=False)

    @property
    def dim(self) -> int:
        return len(self.lower)

    @property
    def remaining(self) -> int:
        return self.budget - self.spent

    def sample(self, count: int) -> Array:
        """Draw points uniformly in the box."""
        return self.lower + self.rng.random((count, self.dim)) * (self.upper - self.lower)

    def first_points(self, count: int) -> Array:
        """Return the user's starting points, then uniform ones, `count` in all."""
        if len(self.x0) > count:
            raise ValueError(f"x0 has {len(self.x0)} points, more than the population of {count}.")
        points = self.sample(count)
        points[: len(self.x0)] = self.x0
        return points


@dataclass(frozen=True, kw_only=True)
class Method(ABC, Generic[State]):
    """Frozen settings, and the rules that move a state.

    The state is a dataclass of arrays, numbers, strings, dicts of those and other such
    dataclasses. That is all that checkpoints need of a method.

    Examples
    --------
    >>> import gravitate
    >>> @dataclass
    ... class Nothing:
    ...     pass
    >>> class RandomSearch(Method):
    ...     def start(self, search): return Nothing()
    ...     def propose(self, state, search): return search.sample(10)
    ...     def update(self, state, values, search): pass
    >>> gravitate.minimize(sum, [(0, 1)], RandomSearch(), max_evals=25).nfev
    25
    """

    #: Whether `update` takes a row of objectives for each point, and not one value.
    _is_for_fronts: ClassVar[bool] = False
    #: Whether it searches the unit cube, repeats no point, and takes open bounds.
    _is_adaptive: ClassVar[bool] = False
    #: Whether it takes only variables with two values.
    _is_binary: ClassVar[bool] = False

    def __new__(cls, *positional: object, **settings: object) -> Self:
        valid = [each.name for each in fields(cls)]
        if name := next((name for name in settings if name not in valid), None):
            is_declared = name in vars(cls).get("__dataclass_fields__", ())  # As a ClassVar.
            if name in vars(cls) and not (callable(vars(cls)[name]) or is_declared):
                raise TypeError(
                    f"{cls.__name__}.{name} is not a setting: give it a type, and the class "
                    "`@dataclass(frozen=True, kw_only=True)`."
                )
            raise TypeError(unknown(f"{cls.__name__} setting", name, valid))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for each in fields(self):
            if validate := each.metadata.get("validate"):
                label = f"{type(self).__name__}'s {each.name}"
                object.__setattr__(self, each.name, validate(label, getattr(self, each.name)))

    def box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the box to search in. The user's box, given here, is mapped onto it linearly."""
        return lower, upper

    def memory(self, dim: int) -> float:
        """Estimate the peak bytes of a run, so that one that cannot fit is refused."""
        return 0

    @abstractmethod
    def start(self, search: Search) -> State:
        """Make the state of a new run."""

    @abstractmethod
    def propose(self, state: State, search: Search) -> Array:
        """Return the next points to evaluate, one a row. Called once before each `update`."""

    @abstractmethod
    def update(self, state: State, values: Array, search: Search) -> None:
        """Take in the values of those points: finite numbers, of which lower is better."""
