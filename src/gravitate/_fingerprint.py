"""A short digest that changes when a function's code or data does."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MAX_DEPTH = 8


def fingerprint(*objects: Any) -> str:
    """Covers code, arguments, attributes, and the constants and functions that code refers to.

    A list or dict that a function or object merely holds is left out, for it is most often a
    cache or a record of calls. The same in every process of one Python version.
    """
    digest = hashlib.sha256()
    for part in _parts(objects, _MAX_DEPTH, set()):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace") + b"\0")
    return digest.hexdigest()[:32]


def _parts(value: Any, depth: int, seen: set[int]) -> Iterator[str | bytes]:
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value)
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        yield str(array.shape) if array.dtype.hasobject else array.tobytes()
    elif depth:
        yield type(value).__name__
        for member in _members(value, seen):
            yield from _parts(member, depth - 1, seen)


def _members(value: Any, seen: set[int]) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType) and id(value) not in seen:
        seen.add(id(value))
        held = [value.__globals__.get(name) for name in value.__code__.co_names]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # An empty cell.
                held.append(cell.cell_contents)
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_lasting(held)]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if isinstance(value, type | ModuleType | np.ufunc) or inspect.isroutine(value):
        return [getattr(value, "__name__", "")]
    return [
        inspect.getattr_static(value, "__call__", None),
        *_lasting(getattr(value, "__dict__", {}).values()),
    ]


def _lasting(values: Any) -> list[Any]:
    return [value for value in values if not isinstance(value, list | dict | set)]
