"""The kinds of variable, and the reading of `bounds` in every form that users give them."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, fields
from decimal import Decimal
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds

from gravitate._base.checks import number, whole, yes_or_no
from gravitate._base.types import Array, as_python

#: Every whole number up to this, and the halves between them, are exact as floats.
MAX_INTEGER = 2**52 - 1
#: A finer step than this share of a variable's size would be lost in rounding.
_FINEST_STEP = 1e-13

#: For each of some other variables, the option or the list of options that it must have.
When: TypeAlias = Mapping[str, object] | None


@dataclass(frozen=True, init=False)
class Real:
    """A float from `low` to `high`. With `auto` and an `x0`, an end may be None or infinite.

    Parameters
    ----------
    log : bool
        Each decade is equally likely.
    step : float, optional
        It takes only the values ``low + k * step``.
    when : dict, optional
        It exists only if each `Choice` or `Integer` that is named here has the option that is
        given for it, or one of a list. Otherwise it is left out of the point.

    Examples
    --------
    >>> Real(1e-5, 1e-1, log=True)
    Real(low=1e-05, high=0.1, log=True)
    >>> Real(0, 2, step=0.05, when={"shape": ["disc", "ring"]})
    Real(low=0.0, high=2.0, step=0.05, when={'shape': ['disc', 'ring']})
    """

    __module__ = "gravitate"

    low: float
    high: float
    log: bool = False
    step: float | None = None
    when: When = field(default=None, hash=False)

    def __init__(
        self,
        low: float | None,
        high: float | None,
        log: bool = False,
        *,
        step: float | None = None,
        when: When = None,
    ) -> None:
        vars(self).update(
            low=-math.inf if _is_open(low, -1) else number("low", low),
            high=math.inf if _is_open(high, 1) else number("high", high),
            log=yes_or_no("log", log),
            step=None if step is None else number("step", step),
            when=_read_when(when),
        )
        _check_range(self, self.step)
        if math.isinf(self.high - self.low) and -math.inf < self.low and self.high < math.inf:
            raise ValueError(f"The width of {self} overflows.")

    def __repr__(self) -> str:
        return _shown(self)


@dataclass(frozen=True, init=False)
class Integer:
    """A whole number from `low` to `high`, both included and all equally likely.

    `step`, `log`, `when` and open ends are as in `Real`.

    Examples
    --------
    >>> Integer(1, 8)
    Integer(low=1, high=8)
    >>> Integer(10, 1000, step=10)
    Integer(low=10, high=1000, step=10)
    """

    __module__ = "gravitate"

    low: int
    high: int
    step: int = 1
    log: bool = False
    when: When = field(default=None, hash=False)

    def __init__(
        self,
        low: float | None,
        high: float | None,
        *,
        step: float = 1,
        log: bool = False,
        when: When = None,
    ) -> None:
        for name, end, way in (("low", low, -1), ("high", high, 1)):
            if _is_open(end, way):
                vars(self)[name] = way * math.inf
            else:
                number(name, end, -MAX_INTEGER, MAX_INTEGER)
                vars(self)[name] = whole(name, end, -MAX_INTEGER)
        vars(self).update(
            step=whole("step", step, -math.inf), log=yes_or_no("log", log), when=_read_when(when)
        )
        _check_range(self, step_of(self))

    def __repr__(self) -> str:
        return _shown(self)


@dataclass(frozen=True, init=False)
class Choice:
    """One of `options`, which may be any objects.

    Parameters
    ----------
    ordered : bool, optional
        Whether neighbours in the list are alike, which `auto` makes use of. By default they are if
        there are three or more, all numbers, and rising or falling. Runs of whole numbers from 0 or
        1 are taken for labels, which have no order.
    when : dict, optional
        As in `Real`.

    Examples
    --------
    >>> Choice(["linear", "rbf"])
    Choice(options=('linear', 'rbf'))
    >>> Choice(["S", "M", "L"], ordered=True)
    Choice(options=('S', 'M', 'L'), ordered=True)
    """

    __module__ = "gravitate"

    options: tuple[Any, ...]
    ordered: bool | None = None
    when: When = field(default=None, hash=False)

    def __init__(
        self, options: Iterable[Any], *, ordered: bool | None = None, when: When = None
    ) -> None:
        # A set's order changes between processes, and the run would with it.
        if isinstance(options, str | bytes | Set | Mapping) or not isinstance(options, Iterable):
            raise TypeError(f"Choice takes a list of options, not {options!r}.")
        if not isinstance(ordered, bool | np.bool_ | None):
            raise TypeError(f"ordered must be True, False or None, not {ordered!r}.")
        ordered = None if ordered is None else bool(ordered)
        vars(self).update(options=tuple(options), ordered=ordered, when=_read_when(when))
        if not self.options:
            raise ValueError("Choice needs at least one option.")

    def __repr__(self) -> str:
        return _shown(self)


Variable: TypeAlias = Real | Integer | Choice
#: A variable, or its (low, high).
Range: TypeAlias = Variable | Sequence[float | None] | Array
#: A dict's values are ranges too, but type checkers infer `object` for one that mixes kinds.
BoundsLike: TypeAlias = Sequence[Range] | Mapping[str, object] | NDArray[np.number[Any]] | Bounds


def read_bounds(
    bounds: BoundsLike, integrality: ArrayLike | None = None
) -> tuple[list[str] | None, list[Variable]]:
    """Return the names, if the space has any, and the variables."""
    names = None
    if isinstance(bounds, Mapping):
        names, entries = list(bounds), list(bounds.values())
        if others := [name for name in names if not isinstance(name, str)]:
            raise TypeError(f"The names of variables must be text, not {others[0]!r}.")
    elif isinstance(bounds, Bounds):
        entries = list(np.broadcast(bounds.lb, bounds.ub))
    elif np.iterable(bounds) and not isinstance(bounds, str):
        entries = list(bounds)
    else:
        raise TypeError(f"bounds must be (low, high) pairs, a Bounds or a dict, not {bounds!r}.")
    if not entries:
        raise ValueError("bounds is empty: give a (low, high) pair for each variable.")
    flags = [yes_or_no("Each of integrality", each) for each in np.ravel([integrality]).tolist()]
    try:
        integral = np.broadcast_to(flags, len(entries))
    except ValueError:
        raise ValueError(
            f"integrality must have one flag for each of the {len(entries)} variables."
        ) from None
    variables = []
    for index, (entry, is_integer) in enumerate(zip(entries, integral, strict=True)):
        try:
            variable = _read_variable(entry, is_integer)
            if isinstance(variable, Choice) and names is None:
                raise ValueError("a Choice needs a name, so give bounds as a dict.")
        except (TypeError, ValueError) as error:
            raise ValueError(f"Bad bounds for variable {label(names, index)}: {error}") from None
        variables.append(variable)
    return names, variables


def label(names: list[str] | None, index: int | np.intp) -> str:
    """Name a variable in a message."""
    return repr(names[index]) if names else f"{index} (x[{index}])"


def _read_variable(entry: object, is_integer: bool) -> Variable:
    if not isinstance(entry, Variable):
        pair = tuple(entry) if np.iterable(entry) else ()
        if len(pair) != 2 or any(isinstance(end, str) for end in pair):
            raise ValueError(f"expected (low, high), Real, Integer or Choice, not {entry!r}.")
        entry = Real(*map(as_python, pair))
    if is_integer and isinstance(entry, Real):
        if np.ceil(entry.low) > entry.high:
            raise ValueError(f"no whole number lies between {entry.low} and {entry.high}.")
        low, high = np.ceil(entry.low), np.floor(entry.high)
        return Integer(low, high, step=entry.step or 1, when=entry.when)
    return entry


def step_of(variable: Variable) -> float | None:
    """Return the step of a variable that has one. A plain whole number has none."""
    if isinstance(variable, Choice) or (isinstance(variable, Integer) and variable.step == 1):
        return None
    return variable.step


def is_ordered(variable: Variable) -> bool:
    """Return whether neighbouring values of the variable are alike."""
    if not isinstance(variable, Choice):
        return True
    options = variable.options
    if variable.ordered is not None or len(options) < 3 or not are_numbers(options):
        return bool(variable.ordered)
    rising = options if options[0] < options[1] else options[::-1]
    are_labels = rising[0] in (0, 1) and all(b - a == 1 for a, b in pairwise(map(float, rising)))
    return all(a < b for a, b in pairwise(rising)) and not are_labels


def are_numbers(options: Iterable[object]) -> bool:
    return all(isinstance(o, numbers.Real | Decimal) and not isinstance(o, bool) for o in options)


def matching_options(choice: Choice, given: object) -> list[int]:
    """Return the indices of an option. Of equal ones, such as 1 and 1.0, only the most alike."""
    equal = [index for index, option in enumerate(choice.options) if _same(given, option)]
    if len(equal) < 2:
        return equal
    return [index for index in equal if spelling(choice.options[index]) == spelling(given)] or equal


def spelling(option: object) -> str:
    return repr(as_python(option))


def _same(given: object, option: object) -> bool:
    if isinstance(given, np.ndarray) or isinstance(option, np.ndarray):
        return np.array_equal(np.asarray(given), np.asarray(option))
    try:
        return bool(given is option or given == option)
    except (TypeError, ValueError):  # pandas's NA has no truth, nor has a NumPy number == a tuple.
        return False


def _is_open(end: object, way: int) -> bool:
    return end is None or (isinstance(end, float | np.floating) and bool(end == way * math.inf))


def _check_range(variable: Real | Integer, step: float | None) -> None:
    low, high = variable.low, variable.high
    size = max((abs(end) for end in (low, high) if math.isfinite(end)), default=0)
    if step is not None and not 0 < step <= high - low + 4 * math.ulp(size):
        fault = "is not above 0" if step <= 0 else f"does not fit between {low:g} and {high:g}"
        raise ValueError(f"The step {step:g} {fault}. The order is low:high:step.")
    if step is not None and step < _FINEST_STEP * size:
        raise ValueError(f"The step {step:g} is too fine for numbers as large as {size:g}.")
    if low > high:
        raise ValueError(f"low ({low}) is above high ({high}).")
    if variable.log and step is not None:
        raise ValueError("log and step do not go together. List the values in a Choice instead.")
    if variable.log and low <= 0:
        raise ValueError(f"A log scale needs low above 0, not {low}.")
    if variable.when and math.inf in (-low, high):
        raise ValueError("A variable with `when` needs finite bounds.")


def _read_when(when: When) -> When:
    if when is not None and not isinstance(when, Mapping):
        raise TypeError(f"when must be a dict such as {{'kernel': ['rbf', 'poly']}}, not {when!r}.")
    return dict(when) if when else None


def _shown(variable: Variable) -> str:
    """Return the call that makes the variable, without the arguments that have their defaults."""
    values = {each: getattr(variable, each.name) for each in fields(variable)}
    given = (f"{f.name}={value!r}" for f, value in values.items() if value is not f.default)
    return f"{type(variable).__name__}({', '.join(given)})"
