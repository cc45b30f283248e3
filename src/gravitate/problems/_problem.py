"""A test function with its box and its known optimum."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gravitate._base.types import Array

#: From (n, dim) rows to n values.
Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Problem:
    """Call it with one point for a float, or with rows for an array.

    A design returns a dict of outputs instead, and a front a value for each objective.

    Examples
    --------
    >>> bowl = Problem("bowl", lambda rows: (rows**2).sum(axis=1), [(-1, 1)] * 2, optimum=0)
    >>> bowl([1, 2]), bowl([[1, 2], [0, 3]])
    (5.0, array([5., 9.]))
    """

    name: str
    function: Callable[[Array], Any] = field(repr=False)
    bounds: list[tuple[float, float]] = field(repr=False)
    #: The least value in the box, and a point that has it, where they are known.
    optimum: float | None = None
    solution: Array | None = field(default=None, repr=False)
    #: The error that the problem's paper counts as a success.
    acceptable_error: float | None = None
    #: What else `minimize` or `pareto` needs to be told, such as `objective` and `limits`.
    arguments: Mapping[str, Any] = field(default_factory=dict, repr=False)
    #: The names of the variables, if they have any.
    variables: Sequence[str] = field(default=(), repr=False)
    #: Of a front: points of the true one, among them its ends, and its exact hypervolume if that
    #: is known. For that the front spans 0 to 1, and the reference point is 1.1.
    front: Array | None = field(default=None, repr=False)
    hypervolume: float | None = field(default=None, repr=False)

    takes_batches: ClassVar[bool] = True

    @property
    def dim(self) -> int:
        return len(self.bounds)

    def __call__(self, x: ArrayLike) -> Any:
        points = np.asarray(x, dtype=float)
        if points.ndim not in (1, 2) or points.shape[-1] != len(self.bounds):
            raise ValueError(
                f"{self.name} takes a point of {self.dim} numbers or rows of them, "
                f"not shape {points.shape}."
            )
        if points.ndim == 2:
            return self.function(points)
        if isinstance(returned := self.function(points[None]), dict):
            return {name: float(column[0]) for name, column in returned.items()}
        return float(returned[0]) if self.front is None else returned[0]
