"""The user's limits on a run, and the length that they give to a method's schedules."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from gravitate._base.checks import number, positive, whole

#: When time is up, making points feasible may go on for this many seconds. So a quick batch is
#: never cut short, and even a run with hardly any time evaluates something.
_GRACE = 0.25
#: A final batch gets `max_time` once more for that, and at least this many seconds.
_LEAST_FINAL_TIME = 1.0


def default_evals(dim: int) -> int:
    """Return the budget of a run that sets none."""
    return min(max(2_000 * dim, 10_000), 200_000)


@dataclass(frozen=True)
class StopRules:
    """The user's arguments. `Run` picks them out, and a checkpoint stores them, by these names."""

    max_evals: int | None = None
    max_time: float | None = None
    target: float | None = None
    patience: int | None = None
    tol: float = 0.0
    max_batches: int | None = None

    def __post_init__(self) -> None:
        checks = {"max_evals": whole, "max_time": positive, "target": number, "patience": whole}
        for name, check in checks.items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, given))
        object.__setattr__(self, "tol", number("tol", 0 if self.tol is None else self.tol, least=0))

    @property
    def has_budget(self) -> bool:
        return self.max_evals is not None or self.max_time is not None

    @property
    def ends_on_convergence(self) -> bool:
        """A budget is there to be used, unless `tol` says what is good enough.

        With `patience`, `tol` belongs to that rule. A `target` says that the run is not done yet.
        """
        asks_for_it = not self.has_budget or (self.tol > 0 and not self.patience)
        return asks_for_it and self.target is None


class Budget:
    """With `max_time` alone there is no limit on evaluations, and the pace sets the schedule."""

    def __init__(self, rules: StopRules) -> None:
        self.rules, self.max_time = rules, rules.max_time
        #: Whether the goal's final measurements have begun.
        self.is_final = False
        self.restart_clock(0.0, 0)

    def allow(self, max_evals: int | None, reserve: Callable[[int], int]) -> None:
        """Set the limit on evaluations. `reserve` gives the part that is kept for a final batch."""
        self.max_evals, self.reserve = max_evals, reserve
        #: The evaluations that the search may spend.
        self.allowance = sys.maxsize if max_evals is None else max_evals - reserve(max_evals)

    def restart_clock(self, elapsed: float, spent: int) -> None:
        now = perf_counter()
        self._start = now - elapsed
        self.deadline = self._start + (self.max_time or math.inf)
        self._marks = [(now, spent)] * 2
        self._cutoff: float | None = None

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._start

    def time_left(self) -> float:
        """Return the seconds for which points may still be made feasible."""
        if self.max_time is None:
            return math.inf
        now = perf_counter()
        if self._cutoff is None and now >= self.deadline:
            self._cutoff = now + _GRACE
        cutoff = self.deadline + _GRACE if self._cutoff is None else self._cutoff
        if self.is_final:
            cutoff += max(self.max_time, _LEAST_FINAL_TIME)
        return cutoff - now

    def estimate(self, spent: int) -> int:
        """Return the evaluations that will fit in `max_time`, at the recent pace."""
        now = perf_counter()
        if spent >= 1.5 * self._marks[1][1]:  # Moving marks forget the slow start of a run.
            self._marks = [self._marks[1], (now, spent)]
        then, spent_then = self._marks[0]
        pace = (spent - spent_then) / max(now - then, 1e-9)
        return spent + max(1, int(pace * (self.deadline - now)))
