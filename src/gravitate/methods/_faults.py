"""Mistakes in a user's method that would otherwise pass in silence, or fail deep inside Numba."""

import dis
import inspect
from collections.abc import Iterator
from dataclasses import fields
from difflib import get_close_matches
from itertools import pairwise
from types import CodeType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravitate._base.checks import warn
from gravitate._base.jit import jit
from gravitate._base.method import Method, Search
from gravitate._base.types import Array, Indices

#: What each hook should return.
RETURNS = {
    "neighbours": "indices of agents, of shape (K,) or (N, K) with K at least 1",
    "mass": "numbers of shape (N,) or (N, K)",
    "gravity": "a number, or a column of shape (N, 1)",
    "distances": "numbers of shape (N, K), or None",
    "acceleration": "numbers of shape (N, D)",
    "velocity": "numbers of shape (N, D)",
}
_EFFECTS = {"observe": "after super().observe(swarm, values)", "move": "nothing, and set swarm.x"}
_HOOKS = (*RETURNS, *_EFFECTS, "progress", "prune", "recruit", "mutate")


class VariantWarning(UserWarning):
    """A method of your own does something that is probably a mistake.

    Examples
    --------
    >>> import warnings
    >>> warnings.filterwarnings("ignore", "Mine.gravity", VariantWarning)
    """


def users_classes(kind: type) -> list[type]:
    return [c for c in kind.__mro__ if c.__module__.split(".")[0] not in _NOT_USERS]


_NOT_USERS = ("gravitate", "abc", "typing", "builtins")


def class_faults(method: Method[Any]) -> Iterator[str]:
    """Describe each part of a user's class that has no effect."""
    classes, settings = users_classes(type(method)), {field.name for field in fields(method)}
    own = {name: (kind, item) for kind in classes[::-1] for name, item in vars(kind).items()}
    hooks = [hook for hook in _HOOKS if hasattr(method, hook)]
    for name, (kind, item) in own.items():
        where = f"{kind.__name__}.{name}"
        is_dataclass = "__dataclass_fields__" in vars(kind)
        is_field = is_dataclass and name in inspect.get_annotations(kind)
        twin = next((each for each in settings - own.keys() if each == name.lower()), None)
        if twin and not _is_used(name, [each for _, each in own.values()]):
            yield f"{where} has no effect: the setting is `{twin}`."
        elif name in hooks and not callable(getattr(method, name)):
            raise TypeError(f"{where} must be a function, as in `def {name}(self, swarm, ...)`.")
        elif _code(item) and not is_field:
            meant = get_close_matches(name, hooks, 1, 0.75)
            is_stray = meant and meant[0] not in own and not name.startswith("_")
            if is_stray and not _is_used(name, [each for _, each in own.values()]):
                yield f"{where} is never called: the hook is `def {meant[0]}`."
        elif name in settings and not is_field and not np.array_equal(getattr(method, name), item):
            is_real = type(item) is int and type(getattr(method, name)) is float
            cure = f"write `{name}: {'float' if is_real else type(item).__name__} = {item!r}`"
            cure += " under `@dataclass(frozen=True, kw_only=True)`" * (not is_dataclass)
            yield f"{where} has no effect, as it is not a dataclass field: {cure}."


def _is_used(name: str, members: list[object]) -> bool:
    """Whether one of the functions reads that attribute of its first argument."""
    codes = [code for member in members if (code := _code(member)) and code.co_argcount]
    # Not those that `dataclass` has made, which read every field.
    written = [c for c in codes if not (c.co_filename == "<string>" and c.co_name.startswith("__"))]
    return any(_reads(code, code.co_varnames[0], name) for code in written)


def _reads(code: CodeType, owner: str, name: str) -> bool:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return any(_reads(each, owner, name) for each in inner) or any(
        second.argval == name and np.ravel(first.argval)[-1] == owner
        for first, second in pairwise(dis.get_instructions(code))
        if first.opname.startswith(("LOAD_FAST", "LOAD_DEREF"))
    )


def _code(member: object) -> CodeType | None:
    """Of a function, or of one behind a decorator or property."""
    for holder in ("fget", "func", "__wrapped__"):
        member = getattr(member, holder, member)
    return getattr(member, "__code__", None)


class Inspector:
    """Checks what the hooks return. It warns once in a run of each fault."""

    def __init__(self, method: object, search: Search, shape: tuple[int, ...]) -> None:
        self._method, self._warned, self._shape = method, search._warned, shape

    def neighbours(self, returned: object) -> Indices:
        indices = self._array("neighbours", returned, "iu")
        if not indices.size:
            self._warn("neighbours", "no agent, so nothing attracts")
        if indices.ndim == 0 or indices.shape[:-1] not in ((), self._shape[:1]):
            raise ValueError(self._describe("neighbours", f"shape {indices.shape}"))
        if _has_strays(indices.ravel(), self._shape[0]):
            raise IndexError(self._describe("neighbours", "an index out of range, 0 to N - 1"))
        return indices

    def numbers(self, hook: str, returned: object, *shapes: tuple[int, ...]) -> Array:
        numbers = self._array(hook, returned, "fiub")
        if shapes and numbers.shape not in shapes:
            raise ValueError(self._describe(hook, f"shape {numbers.shape}"))
        if _has_nan(numbers.ravel()) and "NaN" not in self._warned:
            self._warned.add("NaN")  # It spreads to the later hooks.
            self._warn(hook, "NaN, so agents land at random or on a bound")
        return numbers

    def gravity(self, returned: object) -> float | Array:
        if isinstance(returned, float) and returned == returned:
            return returned
        gravity = self._spread("gravity", returned)
        if gravity.shape == self._shape[:1] == self._shape[1:]:
            self._warn("gravity", f"shape {gravity.shape}, which is a G for each variable")
        return gravity

    def velocity(self, hook: str, returned: object) -> Array:
        velocity = self._spread(hook, returned)
        if velocity.shape != self._shape:
            self._warn(hook, f"shape {velocity.shape}, which is stretched to {self._shape}")
        return velocity

    def iteration(self, values: Array, x: Array, v: Array, returned: object) -> None:
        """Check what `observe` and `move` have left."""
        if values[0] == np.inf:
            self._warn("observe", "without setting swarm.values")
        if isinstance(returned, np.ndarray) and returned is not x:
            self._warn("move", "an array, which is not used")
        if np.shape(v) != self._shape and not self._warned:
            self._warn("velocity", f"shape {np.shape(v)}, which is stretched to {self._shape}")

    def _spread(self, hook: str, returned: object) -> Array:
        """Return numbers that NumPy can stretch to a row for each agent."""
        numbers = self.numbers(hook, returned)
        pairs = zip(numbers.shape[::-1], self._shape[::-1], strict=False)
        if numbers.shape != self._shape and (
            numbers.ndim > 2 or any(1 != a != b for a, b in pairs)
        ):
            raise ValueError(self._describe(hook, f"shape {numbers.shape}"))
        return numbers

    def _array(self, hook: str, returned: object, kinds: str) -> NDArray[Any]:
        try:
            array = np.asarray(returned)
        except ValueError:
            raise TypeError(self._describe(hook, "rows of unequal length")) from None
        if array.dtype.kind not in kinds and array.size:
            found = "None" if returned is None else f"{type(returned).__name__} of {array.dtype}"
            raise TypeError(self._describe(hook, found))
        return array.astype(np.intp if kinds == "iu" else float, copy=False)

    def _warn(self, hook: str, found: str) -> None:
        if (message := self._describe(hook, found)) not in self._warned:
            self._warned.add(message)
            warn(message, VariantWarning)

    def _describe(self, hook: str, found: str) -> str:
        name, (n, dim) = type(self._method).__name__, self._shape
        return (
            f"{name}.{hook} returned {found}. It should return {(RETURNS | _EFFECTS)[hook]}; "
            f"here N = {n} and D = {dim}."
        )


@jit
def _has_nan(numbers: Array) -> bool:
    count = 0
    for index in range(len(numbers)):
        count += numbers[index] != numbers[index]
    return count > 0


@jit
def _has_strays(indices: Indices, count: int) -> bool:
    strays = 0
    for place in range(len(indices)):
        strays += (indices[place] < 0) | (indices[place] >= count)
    return strays > 0
