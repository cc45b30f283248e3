"""A test function with its box and its optimum, the catalogue of named ones, and moved copies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gravitate._base.checks import whole
from gravitate._base.memory import check_memory
from gravitate._base.types import Array

#: From (n, dim) rows to n values.
Function = Callable[[Array], Array]
#: One range for all the variables, or one for each. A number r stands for the range from -r to r.
Box: TypeAlias = "float | tuple[float, float] | list[tuple[float, float]]"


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


@dataclass(frozen=True)
class Definition:
    """A problem in each of its dimensions. `box`, `solution` and `optimum` may depend on that."""

    function: Function
    box: "Box | Callable[[int], Box]"
    #: One number for every coordinate, or a point. A list fixes the dimension.
    solution: float | list[float] | Callable[[int], Array] = 0.0
    optimum: float | Callable[[int], float] = 0.0
    least_dim: int = 1
    #: The function has lower values outside its box.
    confined: bool = False
    usual_dim: int = 30
    acceptable_error: float | None = None
    #: The seed of a shift that the problem's paper has, but does not give.
    shift: int | None = None

    @property
    def fixed_dim(self) -> int | None:
        return len(self.solution) if isinstance(self.solution, list) else None

    def problem(self, name: str, dim: int | None) -> Problem:
        allowed = [self.fixed_dim] if self.fixed_dim else None
        dim = read_dim(name, dim, allowed, self.least_dim, self.usual_dim)
        entries: Any = self.box, self.solution, self.optimum
        box, solution, optimum = (each(dim) if callable(each) else each for each in entries)
        if not np.ndim(box):
            box = -box, box
        bounds = [*map(tuple, np.full((dim, 2), box, float).tolist())]
        point = np.full(dim, solution, float)
        return Problem(name, self.function, bounds, float(optimum), point, self.acceptable_error)


CATALOGUE: dict[str, Definition] = {}


def named(*facts: Any, **more: Any) -> Callable[[Function], Function]:
    """Enter a function in the catalogue, with the rest of its `Definition`."""

    def enter(function: Function) -> Function:
        CATALOGUE[function.__name__] = Definition(function, *facts, **more)
        return function

    return enter


def read_dim(
    name: str, dim: int | None, allowed: Sequence[int] | None, least: int = 1, usual: int = 30
) -> int:
    """Return the dimension asked for, or the usual one, if the problem has it."""
    if dim is None:
        return allowed[0] if allowed and usual not in allowed else usual
    dim = whole(f"The dimension of {name}", dim, least)
    if allowed and dim not in allowed:
        raise ValueError(f"{name} has dimension {' or '.join(map(str, allowed))}, not {dim}.")
    check_memory(f"{name} in {dim} dimensions", 400.0 * dim)
    return dim


def rotate_rows(rows: Array, matrix: Array) -> Array:
    """Return rows @ matrix.T, a row at a time, so that no value depends on its batch."""
    return (rows[:, None, :] @ matrix.T)[:, 0]


def random_rotation(dim: int, rng: np.random.Generator) -> Array:
    check_memory(f"A rotation in {dim} dimensions", 32.0 * dim * dim)
    q, r = np.linalg.qr(rng.standard_normal((dim, dim)))
    return q * np.sign(np.diag(r))


def affine(
    function: Function,
    x: Array,
    *,
    offset: float = 0,
    bias: float = 0,
    scale: float = 1,
    gain: float = 1,
) -> Array:
    return gain * function(x * scale + offset) + bias


def _moved(
    function: Function,
    old: Array,
    new: Array,
    rotation: Array | None,
    walls: Array | None,
    x: Array,
) -> Array:
    """Evaluate a function whose solution has moved from `old` to `new`.

    Beyond `walls` it is replaced by a slope, so that its optimum stays the least.
    """
    z = x - new
    z = old + (z if rotation is None else rotate_rows(z, rotation))
    if walls is None:
        return function(z)
    inside = z.clip(*walls.T)
    return function(inside) + ((z - inside) ** 2).sum(axis=1)


def moved(problem: Problem, shift: int | None, rotate: int | None, confined: bool) -> Problem:
    """Put the solution 40 to 80 % of the way from the centre to a bound, and rotate about it."""
    if shift is None and rotate is None:
        return problem
    assert problem.solution is not None
    box, solution, rotation, name = np.array(problem.bounds), problem.solution, None, problem.name
    if shift is not None:
        shift = whole("A shift", shift, 0)
        rng = np.random.default_rng([shift, 0])
        reach = rng.uniform(0.4, 0.8, problem.dim) * rng.choice([-1, 1], problem.dim)
        solution = box.mean(axis=1) + reach * (box[:, 1] - box[:, 0]) / 2
        name += f" shift={shift}"
    if rotate is not None:
        rotate = whole("A rotation", rotate, 0)
        rotation = random_rotation(problem.dim, np.random.default_rng([rotate, 1]))
        name += f" rotate={rotate}"
    function = partial(
        _moved, problem.function, problem.solution, solution, rotation, box if confined else None
    )
    return replace(problem, name=name, function=function, solution=solution)


def rescaled(problem: Problem, scale: float) -> Problem:
    """The same landscape in other units: the box and the solution are `scale` times as large."""
    return replace(
        problem,
        name=f"{problem.name} scale={scale:g}",
        function=partial(affine, problem.function, scale=1 / scale),
        bounds=[(low * scale, high * scale) for low, high in problem.bounds],
        solution=None if problem.solution is None else problem.solution * scale,
    )
