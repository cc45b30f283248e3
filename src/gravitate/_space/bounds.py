"""Read `bounds` and `integrality`, in every form that users give them, as variables."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds

from gravitate._base.checks import yes_or_no
from gravitate._base.types import Array
from gravitate._space.variables import Choice, Integer, Real, Variable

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
        for name in names:
            if not isinstance(name, str):
                raise TypeError(f"The names of variables must be text, not {name!r}.")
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


def label(names: list[str] | None, index: int) -> str:
    """Name a variable in a message."""
    return repr(names[index]) if names else f"{index} (x[{index}])"


def _read_variable(entry: object, is_integer: bool) -> Variable:
    if not isinstance(entry, Variable):
        pair = tuple(entry) if np.iterable(entry) else ()
        if len(pair) != 2 or any(isinstance(end, str) for end in pair):
            raise ValueError(f"expected (low, high), Real, Integer or Choice, not {entry!r}.")
        entry = Real(*(end.item() if isinstance(end, np.generic) else end for end in pair))
    if is_integer and isinstance(entry, Real):
        if np.ceil(entry.low) > entry.high:
            raise ValueError(f"no whole number lies between {entry.low} and {entry.high}.")
        low, high = np.ceil(entry.low), np.floor(entry.high)
        return Integer(low, high, step=entry.step or 1, when=entry.when)
    return entry
