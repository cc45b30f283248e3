"""Which variables a point has, by their `when`."""

import reprlib
from collections.abc import Collection, Mapping, Set
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from numbers import Real as Number
from typing import Any

import numpy as np

from gravitate._base.checks import unknown
from gravitate._base.types import Array, Mask
from gravitate._space.steps import origin_of
from gravitate._space.variables import Choice, Integer, Variable, matching_options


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
                    shown = getattr(parent, "options", parent)
                    shown = reprlib.repr(shown) if len(repr(shown)) > 200 else repr(shown)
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
    assert isinstance(given, Collection)
    return given


def _levels(parent: Choice | Integer, option: object) -> list[int]:
    """Return the numbers that stand for this option in a row."""
    if isinstance(parent, Choice):
        return matching_options(parent, option)
    if not isinstance(option, Number) or not parent.low <= float(option) <= parent.high:
        return []
    origin = 0 if parent.step == 1 else origin_of(parent)
    level, rest = divmod(float(option) - origin, parent.step)
    return [int(level)] if rest == 0 else []
