"""The user's variables: their points, and the rows of numbers that stand for those."""

import math
import reprlib
from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from numbers import Real as Number
from textwrap import shorten
from typing import Any

import numpy as np

from gravitate._base.checks import unknown
from gravitate._base.types import Array, Mask, Points
from gravitate._space.variables import (
    MAX_INTEGER,
    Choice,
    Integer,
    Real,
    Variable,
    label,
    matching_options,
    spelling,
    step_of,
)

#: Powers of ten up to this one are exact as floats.
_MOST_DECIMALS = 22
#: A float may miss its level by this share of its size, as when it is written with six digits,
_SIX_DIGITS = 5.1e-6
#: but by at least the first and at most the second share of a step.
_LEAST_MISS, _MOST_MISS = 1e-6, 1e-2


class Domain:
    """Converts between a *point*, which the objective gets as an array or a dict, and its *row*.

    A row has a float for each variable. That is the index of a choice's option, and the level of a
    stepped variable, so every discrete variable is a whole number there. An absent variable rests
    at its lower end, so that equal points have equal rows.
    """

    def __init__(self, names: list[str] | None, variables: list[Variable]) -> None:
        self.names, self.variables = names, variables
        self.conditions = Conditions(names, variables)
        #: The bounds of a row.
        self.ends = np.empty((2, len(variables)))
        self.steps: dict[int, Steps] = {}
        for index, each in enumerate(variables):
            if isinstance(each, Choice):
                self.ends[:, index] = 0, len(each.options) - 1
            elif step := step_of(each):
                self.steps[index] = Steps(each, step)
                self.ends[:, index] = self.steps[index].ends
            else:
                self.ends[:, index] = each.low, each.high
        self.discrete = np.array([not isinstance(v, Real) or bool(v.step) for v in variables])
        self.log = np.array([not isinstance(v, Choice) and v.log for v in variables])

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
        if not is_off.any():
            return np.zeros(len(rows), bool), ""
        row, index = np.argwhere(is_off)[0].tolist()
        level = rows[row, index]
        nearest = np.clip([np.floor(level), np.ceil(level)], *self.ends[:, index])
        value, below, above = self.steps[index].values(np.append(level, nearest))
        place = f"between its steps {below:.12g} and" if below < above else "beyond its step"
        words = f"{value:.12g} for variable {label(self.names, index)}, which is {place}"
        return np.asarray(is_off.any(axis=1)), f"{words} {above:.12g}"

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
            parents = np.arange(len(rows)).repeat(counts.astype(np.intp))
            rows = rows[parents]
            rows[:, index] += np.arange(len(rows)) - parents.searchsorted(parents)
        return rows

    @cached_property
    def _first_options(self) -> dict[int, Array]:
        return {
            index: np.array([min(matching_options(each, o), default=0) for o in each.options])
            for index, each in enumerate(self.variables)
            if isinstance(each, Choice) and len({*map(spelling, each.options)}) < len(each.options)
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


class Steps:
    """Level k has the value `origin + k * step`."""

    def __init__(self, variable: Real | Integer, step: float) -> None:
        self._bounds = low, high = variable.low, variable.high
        self.origin, self.step = _origin_of(variable), step
        self._is_whole = isinstance(variable, Integer)
        # In whole units of the last decimal place, the sum is exact and only a division rounds.
        origin, size = Decimal(repr(self.origin)), Decimal(repr(step))
        decimals = max(0, *(-int(each.normalize().as_tuple().exponent) for each in (origin, size)))
        terms = [float(each.scaleb(decimals)) for each in (origin, size, Decimal(1))]
        is_exact = decimals <= _MOST_DECIMALS and abs(terms[0]) + terms[1] < MAX_INTEGER / 10
        self._first, self._stride, self._divisor = terms if is_exact else [self.origin, step, 1.0]
        #: The least and the greatest level. A bound that only rounding keeps out is let in.
        self.ends = [self._level_of_bound(low, -1), self._level_of_bound(high, 1)]

    def values(self, levels: Array) -> Array:
        """Return the values as a person would type them: 0.15, and not 0.15000000000000002."""
        values = (self._first + levels * self._stride) / self._divisor
        return np.where(levels == self.ends[1], np.fmin(values, self._bounds[1]), values)

    def levels(self, values: Array) -> Array:
        """Return the levels. They are whole, unless more than rounding puts a value between two."""
        levels = (values - self.origin) / self.step
        allowed = (_SIX_DIGITS * abs(values) / self.step).clip(_LEAST_MISS, _MOST_MISS)
        with np.errstate(invalid="ignore"):
            miss = abs(levels - np.rint(levels))
        is_level = miss <= (_LEAST_MISS / self.step if self._is_whole else allowed)
        return np.where(is_level, np.rint(levels), levels) + 0.0  # Adding 0 turns -0 into 0.

    def _level_of_bound(self, bound: float, way: int) -> float:
        if math.isinf(bound):
            return bound
        rounding = 0 if self._is_whole else 4 * math.ulp(max(abs(bound), abs(self.origin)))
        return way * math.floor((way * (bound - self.origin) + rounding) / self.step)


def _origin_of(variable: Real | Integer) -> float:
    """Return the value from which steps count: the first end that is not open, or else 0."""
    return next(filter(math.isfinite, (variable.low, variable.high)), 0)


class Conditions:
    """A variable is present if each parent that its `when` names is present at an allowed level."""

    def __init__(self, names: list[str] | None, variables: list[Variable]) -> None:
        #: Which variables may be absent.
        self.applies_to: Mask = np.array([bool(each.when) for each in variables])
        self.exist = bool(self.applies_to.any())
        if self.exist and names is None:
            raise ValueError("`when` names other variables, so give bounds as a dict.")
        self._names, self._variables = names or [], variables
        #: For each conditional variable, the allowed levels of each of its parents.
        self.parents = {k: self._read(k) for k, each in enumerate(variables) if each.when}
        #: The conditional variables, each after its parents.
        self.order = self._sorted()

    def present(self, rows: Array) -> Mask:
        """Return which variables each row has."""
        present = np.ones(rows.shape, bool)
        for index in self.order:
            for parent, levels in self.parents[index].items():
                is_allowed = (np.rint(rows[..., parent, None]) == levels).any(axis=-1)
                present[..., index] &= present[..., parent] & is_allowed
        return present

    def _read(self, index: int) -> dict[int, Array]:
        parents, lead = {}, f"Bad `when` for variable {self._names[index]!r}"
        for name, given in (self._variables[index].when or {}).items():
            if name not in self._names:
                raise ValueError(f"{lead}. {unknown('variable', name, self._names)}")
            parent = self._variables[place := self._names.index(name)]
            if not isinstance(parent, Choice | Integer):
                raise ValueError(f"{lead}: {name!r} is a Real, and not a Choice or an Integer.")
            levels: list[int] = []
            for option in _listed_options(parent, given):
                if not (found := _levels(parent, option)):
                    shown = shorten(repr(getattr(parent, "options", parent)), 200)
                    raise ValueError(f"{lead}: {name!r} cannot be {option!r}, as it is {shown}.")
                levels += found
            if not levels:
                raise ValueError(f"{lead}: it lists no option of {name!r}.")
            parents[place] = np.unique(levels).astype(float)
        return parents

    def _sorted(self) -> list[int]:
        try:
            return [k for k in TopologicalSorter(self.parents).static_order() if k in self.parents]
        except CycleError as error:
            circle = " needs ".join(repr(self._names[index]) for index in error.args[1][::-1])
            raise ValueError(f"`when` goes round in a circle: {circle}.") from None


def with_numbered_conditions(
    named: Mapping[str, Variable], whens: Mapping[str, Mapping[str, list[float]]]
) -> dict[str, Variable]:
    """Return the variables, each with a `when` that is given as `Domain.allowed_numbers` has it."""

    def options(parent: Variable, numbers: list[float]) -> list[Any]:
        return [parent.options[int(n)] for n in numbers] if isinstance(parent, Choice) else numbers

    return {
        name: replace(each, when={p: options(named[p], n) for p, n in whens.get(name, {}).items()})
        for name, each in named.items()
    }


def _listed_options(parent: Variable, given: object) -> Collection[object]:
    """Return the options that one entry of a `when` allows. An option may itself be a tuple."""
    is_several = isinstance(given, list | tuple | range | Set | np.ndarray)
    if not is_several or (isinstance(parent, Choice) and matching_options(parent, given)):
        return [given]
    return given  # type: ignore[return-value]


def _levels(parent: Choice | Integer, option: object) -> list[int]:
    """Return the numbers that stand for this option in a row."""
    if isinstance(parent, Choice):
        return matching_options(parent, option)
    if not isinstance(option, Number) or not parent.low <= float(option) <= parent.high:
        return []
    origin = 0 if parent.step == 1 else _origin_of(parent)
    level, rest = divmod(float(option) - origin, parent.step)
    return [int(level)] if rest == 0 else []
