"""A short digest that changes when a function's code or data does."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gravitate._base.user_code import names_in

_MAX_DEPTH = 8


def fingerprint(*objects: object, with_settings: bool = False) -> str:
    """Covers code, arguments, attributes, and the values and functions that code refers to.

    The same in every process of one Python version. An object may name, as `defined_by`, the part
    of it that counts. `with_settings` covers the values that code reads from classes and modules.
    """
    digest = hashlib.sha256()
    for part in _parts(objects, _MAX_DEPTH, {}, with_settings):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace") + b"\0")
    return digest.hexdigest()[:32]


def _parts(
    value: object, depth: int, seen: dict[int, Any], with_settings: bool
) -> Iterator[str | bytes]:
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield value.tobytes()
    elif depth and (isinstance(value, tuple) or id(value) not in seen):
        seen[id(value)] = value  # Held, so that no later object gets its id.
        yield type(value).__name__
        members = []
        with suppress(Exception):  # An object that will not show its insides counts by its type.
            members = _members(value)
            if with_settings and isinstance(value, FunctionType):
                holders = [vars(each) for each in members if isinstance(each, type | ModuleType)]
                read = [each.get(name) for each in holders for name in names_in(value.__code__)]
                members += [each for each in read if not callable(each)]
        for member in members:
            yield from _parts(member, depth - 1, seen, with_settings)


def _members(value: object) -> list[Any]:
    if isinstance(value, type | ModuleType | np.ufunc | BuiltinFunctionType):
        return [value.__name__]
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
    if isinstance(value, FunctionType):
        held = [value.__globals__.get(name) for name in names_in(value.__code__)]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # An empty cell.
                held.append(cell.cell_contents)
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *held]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        return array.ravel().tolist() if array.dtype.hasobject else [array]
    for name in ("defined_by", "__wrapped__"):
        if hasattr(value, name):
            return [getattr(value, name)]
    return [
        inspect.getattr_static(value, "__call__", None),
        *getattr(value, "__dict__", {}).values(),
    ]
