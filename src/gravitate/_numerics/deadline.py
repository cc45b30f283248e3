"""The time that is left for making points feasible.

The clock is ambient, so that the solvers between a run and a user's constraint need not pass it on.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

#: A function that returns the seconds for which work may go on.
TimeLeft = Callable[[], float]


class OutOfTimeError(Exception):
    """Ends the innermost `deadline` block, and goes no further."""


def no_time_limit() -> float:
    return math.inf


_clock: ContextVar[TimeLeft] = ContextVar("clock", default=no_time_limit)


@contextmanager
def deadline(time_left: TimeLeft) -> Iterator[None]:
    """Limit the work in this block. If `check_time` finds no time left, the block ends there."""
    token = _clock.set(time_left)
    try:
        with suppress(OutOfTimeError):
            yield
    finally:
        _clock.reset(token)


def seconds_left() -> float:
    return _clock.get()()


def check_time() -> None:
    if seconds_left() <= 0:
        raise OutOfTimeError
