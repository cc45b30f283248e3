"""Decorators that compile functions with Numba: on their first call, or once that pays."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from time import thread_time
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gravitate._base.jit_cache import ForgivingCache

Function = TypeVar("Function", bound=Callable[..., Any])

#: A process may spend this many CPU seconds in Python on functions that it could compile.
#: Compiling them all takes about three times as long.
_INTERPRETED_SECONDS = 2.0
#: Those seconds are enough for a run whose points hold this many numbers in all.
_MAX_NUMBERS_IN_RUN = 100_000
#: A single call may take too long in Python if its first argument's size, times the length of its
#: rows if it has any, is above this.
_MAX_WORK_IN_CALL = 250_000


def jit(function: Function) -> Function:
    """Compile a function on its first call, and keep the machine code on disk if possible.

    Returning a new array costs a microsecond, so the loop's functions fill one that they are given.
    """
    if numba.config.DISABLE_JIT:
        return cast(Function, wraps(function)(partial(_call_in_python, function)))
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError, OSError):  # Neither the install nor a cache folder is writable.
        compiled._cache = ForgivingCache(function)  # As `cache=True` does.
    return cast(Function, compiled)


def jit_when_hot(function: Function) -> Function:
    """Run a function as plain Python until compiling it pays, so that a short run starts at once.

    Both ways must give the same bits. So the function may not call BLAS, of which NumPy and Numba
    have different copies, nor use `**`, nor do what raises in Python, such as `math.sqrt(-1)`.
    """
    compiled: Any = jit(function)
    if numba.config.DISABLE_JIT:
        return cast(Function, compiled)
    compile_now = compiled._compile_for_args
    is_on_disk = cache(getattr(compiled._cache, "has_code", lambda: False))

    def choose(*arguments: object) -> Callable[..., object]:
        if is_on_disk() or not interpreter.can_afford(arguments[0]):
            return cast(Function, compile_now(*arguments))
        return partial(interpreter.call, function)

    # Numba calls this whenever it has no code for the arguments, and then calls what it returns.
    compiled._compile_for_args = choose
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


class Interpreter:
    """Decides whether a function may run as plain Python, and keeps account of the time taken."""

    def __init__(self) -> None:
        self.seconds_left = _INTERPRETED_SECONDS
        self._is_short_run = True

    def expect(self, numbers: float) -> None:
        """Note how many numbers the points of a new run will hold. A long run compiles at once."""
        self._is_short_run = numbers <= _MAX_NUMBERS_IN_RUN

    def can_afford(self, first_argument: object) -> bool:
        shape = getattr(first_argument, "shape", ())
        is_small = math.prod(shape) * math.prod(shape[1:]) <= _MAX_WORK_IN_CALL
        return is_small and self._is_short_run and self.seconds_left > 0

    def call(self, function: Callable[..., object], *arguments: object) -> object:
        start, left = thread_time(), self.seconds_left
        returned = _call_in_python(function, *arguments)
        # Counted from `left`, so that a call within this one is not charged twice.
        self.seconds_left = left - (thread_time() - start)
        return returned


def _call_in_python(function: Callable[..., object], *arguments: object) -> object:
    """Call a function as Numba would: without NumPy's warnings, and returning Python's numbers."""
    with np.errstate(all="ignore"):
        returned = function(*arguments)
    return tuple(map(_plain, returned)) if isinstance(returned, tuple) else _plain(returned)


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


interpreter = Interpreter()
