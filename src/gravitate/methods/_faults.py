"""Mistakes in a user's method that would otherwise pass in silence, or fail deep inside Numba."""

import inspect
from collections.abc import Iterator
from dataclasses import fields
from difflib import get_close_matches
from itertools import product
from types import CodeType
from typing import Any

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.method import Method, Search
from gravitate._base.user_code import names_in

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
#: What `dataclass` makes. These read every field.
_MADE = "__init__", "__repr__", "__eq__", "__hash__"


class VariantWarning(UserWarning):
    """A method of your own does something that is probably a mistake.

    Examples
    --------
    >>> import warnings
    >>> warnings.filterwarnings("ignore", "Mine.gravity", VariantWarning)
    """


def users_members(kind: type) -> dict[str, tuple[type, Any]]:
    """Return what a user's classes define, by name, each with the class that it is in."""
    return {
        name: (base, member)
        for base in reversed(kind.__mro__)
        if base.__module__.split(".")[0] not in ("gravitate", "abc", "typing", "builtins")
        for name, member in vars(base).items()
    }


def class_faults(method: Method[Any]) -> Iterator[str]:
    """Describe each part of a user's class that has no effect."""
    own, settings = users_members(type(method)), {field.name for field in fields(method)}
    hooks = [hook for hook in _HOOKS if hasattr(method, hook)]
    codes = {name: _code(member) for name, (_, member) in own.items()}
    # Not what a function names of itself, nor what those that `dataclass` has made do.
    used = {word for name in own.keys() - _MADE for word in names_in(codes[name]) if word != name}
    for name, (kind, item) in own.items():
        where = f"{kind.__name__}.{name}"
        if name in hooks and not callable(getattr(method, name)):
            raise TypeError(f"{where} must be a function, as in `def {name}(self, swarm, ...)`.")
        if name not in used and name.lower() in settings - own.keys():
            yield f"{where} has no effect: the setting is `{name.lower()}`."
        elif "__dataclass_fields__" in vars(kind) and name in inspect.get_annotations(kind):
            continue
        elif codes[name]:
            meant = get_close_matches(name, hooks, 1, 0.75)
            if meant and meant[0] not in own and name not in used and not name.startswith("_"):
                yield f"{where} is never called: the hook is `def {meant[0]}`."
        elif name in settings and not np.array_equal(value := getattr(method, name), item):
            is_real = type(item) is int and type(value) is float
            yield (
                f"{where} has no effect, as it is not a dataclass field: write "
                f"`{name}: {'float' if is_real else type(item).__name__} = {item!r}` under "
                "`@dataclass(frozen=True, kw_only=True)`."
            )


def _code(member: object) -> CodeType | None:
    """Of a function, or of one behind a decorator or property."""
    for holder in ("fget", "func", "__wrapped__"):
        member = getattr(member, holder, member)
    return getattr(member, "__code__", None)


class Inspector:
    """Checks what a user's hooks return. It warns once in a run of each fault."""

    def __init__(self, method: Any, search: Search, shape: tuple[int, ...]) -> None:
        self._method, self._warned, self._shape = method, search._warned, shape

    def check(self, hook: str, returned: Any, k: int = 0) -> Any:
        """Return it as an array, if the hook is to be checked. `k` is the count of neighbours."""
        if hook not in self._method._checked or (hook == "distances" and returned is None):
            return returned
        try:
            array = np.asarray(returned)
        except ValueError:
            raise TypeError(self._describe(hook, "rows of unequal length")) from None
        if array.size and array.dtype.kind not in ("iu" if hook == "neighbours" else "fiub"):
            found = "None" if returned is None else f"{type(returned).__name__} of {array.dtype}"
            raise TypeError(self._describe(hook, found))
        (n, dim), shape = self._shape, array.shape
        fitting = {
            "neighbours": array.ndim and shape[:-1] in ((), (n,)),
            "mass": shape in ((n,), (n, k)),
            "distances": shape == (n, k),
        }
        can_stretch = shape in ((), (1,), (dim,), *product((1, n), (1, dim)))
        if not fitting.get(hook, can_stretch):
            raise ValueError(self._describe(hook, f"shape {shape}"))
        if hook == "neighbours":
            if not array.size:
                self.warn(hook, "no agent, so nothing attracts")
            elif array.min() < 0 or array.max() >= n:
                raise IndexError(self._describe(hook, "an index out of range, 0 to N - 1"))
            return array.astype(np.intp, copy=False)
        if np.isnan(array).any() and "NaN" not in self._warned:
            self._warned.add("NaN")  # It spreads to the later hooks.
            self.warn(hook, "NaN, so agents land at random or on a bound")
        if hook == "gravity" and shape == (n,):
            self.warn(hook, f"shape {shape}, which is a G for each variable")
        elif hook in ("velocity", "acceleration") and shape != (n, dim):
            self.warn(hook, f"shape {shape}, which is stretched")
        return array.astype(float, copy=False)

    def warn(self, hook: str, found: str) -> None:
        if (message := self._describe(hook, found)) not in self._warned:
            self._warned.add(message)
            warn(message, VariantWarning)

    def _describe(self, hook: str, found: str) -> str:
        n, dim = self._shape
        return (
            f"{type(self._method).__name__}.{hook} returned {found}. It should return "
            f"{(RETURNS | _EFFECTS)[hook]}; here N = {n} and D = {dim}."
        )
