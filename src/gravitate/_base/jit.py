"""Decorators that compile functions with Numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gravitate._base.jit_cache import ForgivingCache

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile a function on its first call, and keep the machine code on disk if possible.

    Returning a new array costs a microsecond, so the loop's functions fill one that they are given.
    """
    if numba.config.DISABLE_JIT:  # Compiled code gives none of NumPy's warnings either.
        return np.errstate(all="ignore")(function)
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError, OSError):  # Neither the install nor a cache folder is writable.
        compiled._cache = ForgivingCache(function)  # As `cache=True` does.
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Mark a small helper of compiled functions."""
    return cast(Function, numba.njit(inline="always")(function))


def thread_limit() -> int:
    """Return the count of usable cores, or NUMBA_NUM_THREADS where that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def needs_compiler(function: Function) -> Function:
    """Mark a function that cannot run as plain Python, so that it says so if Numba is off."""

    def refuse(*arguments: object) -> None:
        raise RuntimeError(
            "The gravitational kernel uses vector instructions, so it cannot run while "
            "NUMBA_DISABLE_JIT is set. Unset it: a debugger can still step through your own code."
        )

    return cast(Function, refuse) if numba.config.DISABLE_JIT else function
