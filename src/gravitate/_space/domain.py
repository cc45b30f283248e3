"""The user's variables: their points, and the rows of numbers that stand for those."""

import reprlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gravitate._base.types import Array, Mask, Points
from gravitate._space.bounds import label
from gravitate._space.conditions import Conditions
from gravitate._space.steps import Steps
from gravitate._space.variables import (
    Choice,
    Integer,
    Real,
    Variable,
    matching_options,
    spelling,
    step_of,
)


class Domain:
    """Converts between a *point*, which the objective gets as an array or a dict, and its *row*.

    A row has a float for each variable. That is the index of a choice's option, and the level of a
    stepped variable, so every discrete variable is a whole number there. An absent variable rests
    at its lower end, so that equal points have equal rows.
    """

    def __init__(self, names: list[str] | None, variables: list[Variable]) -> None:
        self.names, self.variables = names, variables
        self.conditions = Conditions(names, variables)
        self.steps = {
            index: Steps(each, step)
            for index, each in enumerate(variables)
            if not isinstance(each, Choice) and (step := step_of(each))
        }
        ends = [
            (0, len(v.options) - 1) if isinstance(v, Choice) else (v.low, v.high) for v in variables
        ]
        #: The bounds of a row.
        self.ends = np.array(ends, dtype=float).T.copy()
        self.discrete = np.array([not isinstance(v, Real) for v in variables])
        self.log = np.array([not isinstance(v, Choice) and v.log for v in variables])
        for index, steps in self.steps.items():
            self.ends[:, index], self.discrete[index] = steps.ends, True

    def points(self, rows: Array) -> Points:
        """Return fresh objects, which the objective may keep or overwrite."""
        numbers = self.numbers(rows)
        if self.names is None:
            return numbers
        points = [
            dict(zip(self.names, map(_value, self.variables, row), strict=True))
            for row in numbers.tolist()
        ]
        if self.conditions.exist:
            for row, index in np.argwhere(~self.conditions.present(rows)).tolist():
                del points[row][self.names[index]]
        return points

    def numbers(self, rows: Array) -> Array:
        """Return a copy of the rows, with the value of each stepped variable for its level."""
        numbers = rows.copy()
        for index, steps in self.steps.items():
            numbers[..., index] = steps.values(rows[..., index])
        return numbers

    def rows_of_numbers(self, numbers: Array) -> Array:
        """Undo `numbers`. Whatever stands for an absent variable is ignored."""
        rows = numbers.copy()
        for index, steps in self.steps.items():
            rows[:, index] = steps.levels(numbers[:, index])
        return self.with_absent_at_rest(rows)

    def allowed_numbers(self, index: int) -> dict[str, list[float]]:
        """Return a variable's `when` in plain numbers, with each option as its index."""
        return {
            (self.names or [])[parent]: (
                self.steps[parent].values(levels) if parent in self.steps else levels
            ).tolist()
            for parent, levels in self.conditions.parents[index].items()
        }

    def with_absent_at_rest(self, rows: Array) -> Array:
        if not self.conditions.exist:
            return rows
        return np.where(self.conditions.present(rows), rows, self.ends[0])

    def rows(self, points: object, name: str) -> Array:
        """Return the rows of one point or several. An option that does not exist is NaN."""
        if self.names is None:
            return self.rows_of_numbers(self._table(points, name))
        points = points.to_dict("records") if hasattr(points, "to_dict") else points
        several = isinstance(points, Iterable) and not isinstance(points, Mapping)
        listed: list[Any] = [*points] if several else [points]  # type: ignore[misc]
        rows = self.rows_of_numbers(self._table([self._cells(p, name) for p in listed], name))
        for row, index in np.argwhere(np.isnan(rows)).tolist():
            point, key, variable = listed[row], self.names[index], self.variables[index]
            if key not in point:
                raise ValueError(f"{name} lacks {key!r}, whose `when` holds in {point!r}.")
            if name == "x0" and isinstance(variable, Choice):
                raise ValueError(
                    f"x0 has {point[key]!r} for variable {key!r}, "
                    f"which is not in {variable.options}."
                )
        return rows

    def off_steps(self, rows: Array) -> tuple[Mask, str]:
        """Return which rows have a value between two steps, and words for the first such value."""
        is_off = np.zeros(rows.shape, bool)
        for index in self.steps:
            is_off[:, index] = rows[:, index] > np.floor(rows[:, index])
        words = ""
        for row, index in np.argwhere(is_off)[:1].tolist():
            level, steps = rows[row, index], self.steps[index]
            value = steps.values(np.array(level))
            below, above = steps.values((level // 1 + np.arange(2)).clip(*self.ends[:, index]))
            place = f"between its steps {below:.12g} and" if below < above else "beyond its step"
            name = label(self.names, index)
            words = f"{value:.12g} for variable {name}, which is {place} {above:.12g}"
        return np.asarray(is_off.any(axis=1)), words

    def within_bounds(self, rows: Array) -> tuple[Array, Mask]:
        """Return the rows, and which are inside. Rounding may have put one just past a bound."""
        clipped = rows.clip(*self.ends)
        with np.errstate(invalid="ignore"):
            near = abs(clipped - rows) <= 1e-9 * abs(clipped)
        whole = ~self.discrete | (clipped == np.rint(clipped))
        return clipped, (near & whole).all(axis=1)

    def with_first_of_equal_options(self, rows: Array) -> Array:
        """Return the rows as `rows` would read them back, if a `Choice` lists an option twice."""
        for index, firsts in self._first_options.items():
            rows = rows.copy()
            rows[:, index] = firsts[rows[:, index].astype(np.intp)]
        return rows

    @cached_property
    def counts(self) -> Array:
        """The count of each variable's values, which is infinite for a range of reals."""
        low, high = self.ends
        return np.where(self.discrete | (low == high), high - low + 1, np.inf)

    def every_row(self, most: int) -> Array | None:
        """Return the rows of all points, with the last variable changing fastest, if so few."""
        conditions, rows = self.conditions, self.ends[:1].copy()
        for index in [*np.flatnonzero(~conditions.applies_to), *conditions.order]:
            counts = np.where(conditions.present(rows)[:, index], self.counts[index], 1)
            if counts.sum() > most:
                return None
            repeats = counts.astype(np.intp)
            rows = rows.repeat(repeats, axis=0)
            rows[:, index] += np.arange(len(rows)) - (repeats.cumsum() - repeats).repeat(repeats)
        return rows

    @cached_property
    def _first_options(self) -> dict[int, Array]:
        choices = {i: each for i, each in enumerate(self.variables) if isinstance(each, Choice)}
        return {
            index: np.array(
                [min(matching_options(each, o), default=0) for o in each.options], float
            )
            for index, each in choices.items()
            if len({*map(spelling, each.options)}) < len(each.options)
        }

    def _table(self, points: object, name: str) -> Array:
        count = len(self.variables)
        try:
            table = np.array(points, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must hold points of {count} numbers, not {reprlib.repr(points)}."
            ) from None
        if table.shape[1:] != (count,) and table.size:
            raise ValueError(
                f"{name} has shape {np.shape(np.array(points))}, but there are {count} variables."
            )
        return table.reshape(-1, count)

    def _cells(self, point: object, name: str) -> list[object]:
        """Return a point's values in order, with each option as its index and NaN for a gap."""
        named = dict(zip(self.names or (), self.variables, strict=True))
        needed = {key for key, each in named.items() if not each.when}
        if not isinstance(point, Mapping) or not needed <= point.keys() <= named.keys():
            raise ValueError(f"{name} must be a dict with the keys {self.names}, not {point!r}.")
        return [_cell(each, point[key]) if key in point else np.nan for key, each in named.items()]


def _cell(variable: Variable, given: Any) -> object:
    if isinstance(variable, Choice):
        return min(matching_options(variable, given), default=np.nan)
    try:
        return float(given) if variable.when else given
    except (TypeError, ValueError):  # A table has a blank where a variable is absent.
        return np.nan


def _value(variable: Variable, number: float) -> Any:
    if isinstance(variable, Choice):
        return variable.options[int(number)]
    return int(number) if isinstance(variable, Integer) else number
