"""The entry points that `FeasibleRegion` replaces, for the callers that do not use it yet."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gravitate._base.types import Array, Mask
from gravitate._constraints.constraint import Constraint
from gravitate._constraints.region import FeasibleRegion
from gravitate._numerics.deadline import TimeLeft, no_time_limit
from gravitate._space.space import Space
from gravitate._space.window import Window


class Projection(FeasibleRegion):
    def __init__(
        self, read: list[Constraint], space: Space, time_left: TimeLeft = no_time_limit, *_: object
    ) -> None:
        super().__init__(read, space, True, time_left)


def Screen(
    read: list[Constraint], space: Space, exact: bool, time_left: TimeLeft, *_: object
) -> Callable[..., Any]:
    return partial(_screen, FeasibleRegion(read, space, exact, time_left))


def _screen(region: FeasibleRegion, rows: Array, move: bool = True) -> tuple[Array, Array, Array]:
    return region.screen(rows) if move else (rows, *region.violations(rows))


def least_violating(
    read: list[Constraint], space: Space, _: object, time_left: TimeLeft
) -> Array | None:
    return Projection(read, space, time_left).least_violating()


def feasible_window(
    read: list[Constraint], space: Space, _: object, time_left: TimeLeft
) -> Window | None:
    return Projection(read, space, time_left).first_window()


def are_feasible(read: list[Constraint], rows: Array, time_left: TimeLeft) -> Mask | None:
    region = object.__new__(FeasibleRegion)
    region.constraints, region._time_left = read, time_left
    region._linear = [each for each in read if each.is_linear]
    return region.are_feasible(rows)
