"""Read what `RandomizedSearchCV` takes as a space: lists, distributions, and lists of dicts."""

import reprlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real as Number
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from gravitate._space.bounds import read_bounds
from gravitate._space.conditions import Conditions
from gravitate._space.domain import Domain
from gravitate._space.variables import Choice, Integer, Real, Variable

#: The name of the variable that picks one of several dicts. No parameter has a space in its name.
_WHICH = "which dict"
#: A distribution is searched but for this share at an open end,
_TAIL = 1e-3
#: and this share at a closed one, as uniform(0, 1) never gives 0, which a parameter may forbid.
_EDGE = 1e-6
#: A discrete distribution is searched over its values at so many quantiles.
_QUANTILES = 1000

Space = Mapping[str, Any] | Sequence[Mapping[str, Any]]


class _Parameter(NamedTuple):
    name: str
    variable: Variable
    #: If the variable is a distribution's quantile, the function from that to the value.
    quantile: Callable[[float], Any] | None


class SearchSpace:
    """One set of variables for all the dicts. Those that agree on a parameter share it."""

    def __init__(self, space: Space) -> None:
        dicts = [space] if isinstance(space, Mapping) else space
        are_dicts = isinstance(dicts, Sequence) and all(isinstance(d, Mapping) for d in dicts)
        if not (are_dicts and dicts):
            raise TypeError(f"space must be a dict of parameters, or a list of those: {space!r}.")
        #: By the label of each variable: its parameter, and the dicts that have it.
        self._parameters: dict[str, _Parameter] = {}
        self._owners: dict[str, list[int]] = defaultdict(list)
        #: The label of each distinct entry of the dicts.
        self._labels: dict[Hashable, str] = {}
        for index, entries in enumerate(dicts):
            self._add(index, entries)
        self._count = len(dicts)
        self.variables: dict[str, Variable] = {}
        if self._count > 1 or not self._parameters:
            self.variables[_WHICH] = Choice(range(self._count))
        for label, (_, variable, _) in self._parameters.items():
            own = {_WHICH: self._owners[label]} if len(self._owners[label]) < self._count else {}
            self.variables[label] = replace(variable, when={**(variable.when or {}), **own})

    def _add(self, index: int, entries: Mapping[str, Any]) -> None:
        parameters = [_parameter(name, entry) for name, entry in entries.items()]
        Conditions([*entries], [each.variable for each in parameters])  # Its errors use the names.
        labels = {}
        for name, variable, _ in parameters:
            entry = name, index if variable.when else _identity(entries[name])
            labels[name] = self._labels.setdefault(entry, f"{name} of {index}" if index else name)
        for name, variable, quantile in parameters:
            when = {labels[parent]: options for parent, options in (variable.when or {}).items()}
            self._parameters[labels[name]] = _Parameter(
                name, replace(variable, when=when), quantile
            )
            self._owners[labels[name]].append(index)

    @property
    def names(self) -> list[str]:
        """The names of the parameters, each once."""
        return [*dict.fromkeys(each.name for each in self._parameters.values())]

    def settings(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """Return the estimator's parameters at a point of `variables`."""
        return {
            name: point[key] if quantile is None else float(quantile(point[key]))
            for key, (name, _, quantile) in self._parameters.items()
            if key in point
        }

    def key(self, point: Mapping[str, Any]) -> Hashable:
        """Return what is equal for points with the same settings, whichever dict they come from."""
        return frozenset((name, _identity(v)) for name, v in self.settings(point).items())

    def every_point(self, most: int) -> list[dict[str, Any]] | None:
        """Return a point for each candidate, if there are no more than `most`."""
        domain = Domain(*read_bounds(self.variables))
        if (rows := domain.every_row(most * self._count)) is None:  # Dicts may overlap.
            return None
        points = {self.key(point): point for point in domain.points(rows)}
        return [*points.values()] if len(points) <= most else None


def _parameter(name: str, entry: Any) -> _Parameter:
    try:
        if not hasattr(entry, "rvs") and not hasattr(entry, "icdf"):
            variable = Choice(entry) if _lists_options(entry) else read_bounds({name: entry})[1][0]
            return _Parameter(name, variable, None)
        return _Parameter(name, *_from_distribution(entry))
    except (TypeError, ValueError) as error:
        advice = f"Bad space for {name!r}: {error}"
        raise ValueError(str(error) if repr(name) in str(error) else advice) from None


def _lists_options(entry: object) -> bool:
    """Return False for a (low, high) pair, which is a tuple of two numbers or two floats' array."""
    if isinstance(entry, np.ndarray):
        return bool(entry.shape != (2,) or entry.dtype.kind != "f")
    if isinstance(entry, tuple):
        return len(entry) != 2 or any(
            isinstance(e, bool) or not isinstance(e, Number) for e in entry
        )
    return isinstance(entry, list | range)


def _from_distribution(given: Any) -> tuple[Variable, Callable[[float], Any] | None]:
    """Return a variable for the quantile, or if the distribution is discrete, for its values."""
    try:
        quantile = getattr(given, "ppf", None) or given.icdf
        low, high = np.array(given.support(), float).reshape(2)
        is_usable = np.isfinite(quantile(0.5)) and low <= high
    except (AttributeError, TypeError, ValueError):
        is_usable = False
    if not is_usable:
        raise ValueError(
            f"{reprlib.repr(given)} cannot be searched, as it gives no quantiles of one number. "
            "Write Real(low, high), Integer(low, high), a list of values, or a distribution with "
            "valid parameters, such as scipy.stats.loguniform(1e-3, 1)."
        )
    if isinstance(getattr(given, "dist", given), type(stats.randint)):
        return Integer(low, high), None
    if hasattr(given, "pmf") and given.pmf(quantile(0.5)) > 0:
        values = np.unique(quantile(np.linspace(_TAIL, 1 - _TAIL, _QUANTILES))).tolist()
        return Choice([int(v) if v == int(v) else v for v in values], ordered=True), None
    margins = [_EDGE if np.isfinite(end) else _TAIL for end in (low, high)]
    return Real(margins[0], 1 - margins[1]), quantile


def _identity(entry: Any) -> object:
    """Return what is equal for equal entries or values. Any other object equals only itself."""
    entry = entry.item() if isinstance(entry, np.generic) else entry
    if isinstance(entry, list | tuple | range | np.ndarray) and np.iterable(entry):
        return type(entry), *map(_identity, entry)
    if isinstance(entry, Choice):
        return Choice, entry.ordered, _identity(entry.options)
    if isinstance(getattr(entry, "dist", None), stats.rv_continuous | stats.rv_discrete):
        is_standard = getattr(stats, entry.dist.name, None).__class__ is type(entry.dist)
        return (entry.dist.name, repr(entry.args), repr(entry.kwds)) if is_standard else id(entry)
    is_plain = isinstance(entry, str | int | float | Real | Integer | None)
    return (type(entry), entry) if is_plain else id(entry)
