"""The time that is left for making points feasible.

The clock is ambient, so that the solvers between a run and a user's constraint need not pass it on.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: A function that returns the seconds for which work may go on.
TimeLeft = Callable[[], float]


class OutOfTimeError(Exception):
    """Takes the place of a call of a user's constraint. It never leaves `_constraints`."""


def no_time_limit() -> float:
    return math.inf


_clock: ContextVar[TimeLeft] = ContextVar("clock", default=no_time_limit)


@contextmanager
def deadline(time_left: TimeLeft) -> Iterator[None]:
    """Limit the work within this block."""
    token = _clock.set(time_left)
    try:
        yield
    finally:
        _clock.reset(token)


def seconds_left() -> float:
    return _clock.get()()
