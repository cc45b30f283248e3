"""Call the user's function. Workers import this, so it stays light."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gravitate._base.checks import BadReturnError, yes_or_no
from gravitate._base.outputs import RESIDUALS, Outputs
from gravitate._base.types import Points
from gravitate._evaluate.returns import Reader, as_value, as_values

#: Evaluators report this often, in seconds, so that time limits, saves and progress keep up.
TICK = 0.1
#: More residuals than this are reported at once, so that the run can let go of them.
_MANY_RESIDUALS = 10_000


class Finished(NamedTuple):
    """Values of the points from `start` on. With an `error`, it is what they all failed with."""

    start: int
    values: NDArray[Any]
    error: BaseException | None = None
    outputs: Sequence[Outputs | None] | None = None

    @classmethod
    def failure(cls, start: int, count: int, error: BaseException) -> "Finished":
        return cls(start, np.full(count, np.nan), error)


class Evaluator(Protocol):
    def evaluate(self, points: Points) -> Generator[Finished, None, None]:
        """Yield every point's value once, in any order. Some yields may be empty."""


class Work(Evaluator, Protocol):
    """An evaluator that can be sent to workers."""

    @property
    def batch(self) -> bool:
        """Whether points are best evaluated many at a time."""

    @property
    def skip_errors(self) -> bool:
        """Whether to go on after a point fails."""


@dataclass(frozen=True)
class Objective:
    """The evaluator in this process, which is also what each worker runs."""

    fun: Callable[..., Any]
    args: tuple[Any, ...] = ()
    batch: bool = False
    #: If so, the points of a batch that fails are called alone, to find those to blame.
    skip_errors: bool = False
    #: For a function that returns more than a value.
    reader: Reader | None = None

    def evaluate(self, points: Points) -> Generator[Finished, None, None]:
        return self._together(points) if self.batch else self._in_turn(points)

    def at_once(self, points: Points) -> Finished:
        """Call a function that takes batches."""
        try:
            returned = self.fun(points, *self.args) if self.args else self.fun(points)
            return read_batch(returned, len(points), self.reader)
        except Exception as error:
            return Finished.failure(0, len(points), error)

    def _together(self, points: Points) -> Generator[Finished, None, None]:
        if not self.skip_errors or len(points) == 1:
            yield self.at_once(points)
            return
        # The function may change its points before it fails.
        finished = self.at_once([*map(dict, points)] if isinstance(points, list) else points.copy())
        if finished.error is None or isinstance(finished.error, BadReturnError):
            yield finished
            return
        for start in range(len(points)):
            yield self.at_once(points[start : start + 1])._replace(start=start)

    def _in_turn(self, points: Points) -> Generator[Finished, None, None]:
        fun, args, start, due = self.fun, self.args, 0, perf_counter() + TICK
        values: list[float] = []
        outputs: list[Outputs | None] = []
        reader = self.reader
        for point in points:
            failure = None
            try:
                value = fun(point, *args) if args else fun(point)
                if reader is not None:
                    value, named = reader.one(value)
                    outputs.append(named)
                    if named and np.size(named.get(RESIDUALS, 0)) > _MANY_RESIDUALS:
                        due = 0
                values.append(value if isinstance(value, float) else as_value(value))
                if perf_counter() < due:
                    continue
            except BaseException as error:
                failure = error
            yield Finished(start, np.array(values), None, outputs[: len(values)] or None)
            start, values, outputs, due = start + len(values), [], [], perf_counter() + TICK
            if isinstance(failure, Exception):
                yield Finished.failure(start, 1, failure)
                start += 1
            elif failure is not None:
                raise failure  # Ctrl-C, once the finished values are out.
        yield Finished(start, np.array(values), None, outputs or None)


def how_to_call(fun: object, args: object, batch: bool) -> tuple[tuple[Any, ...], bool]:
    """Return the further arguments as a tuple, and whether the function takes batches."""
    extra = args if isinstance(args, tuple) else (args,)
    return extra, yes_or_no("batch", batch) or getattr(fun, "takes_batches", False) is True


def read_batch(returned: object, count: int, reader: Reader | None) -> Finished:
    if reader is None:
        return Finished(0, as_values(returned, count))
    values, outputs = reader.many(returned, count)
    return Finished(0, values, None, outputs)
