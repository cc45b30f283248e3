"""Share a batch among workers, and report values as they come in."""

import math
import sys
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np

from gravitate._base.checks import positive
from gravitate._base.types import Points
from gravitate._evaluate.call import TICK, Evaluator, Finished, Work
from gravitate._evaluate.workers import (
    DaskClient,
    DaskWorkers,
    LocalWorkers,
    MapLike,
    Mapped,
    WorkerLostError,
    Workers,
    size_of,
    worker_count,
)

WorkersLike: TypeAlias = int | Executor | DaskClient | MapLike

#: Cheap points travel together, in tasks of about this many seconds.
_TASK_SECONDS = 0.9 * TICK
_MAX_IN_FLIGHT = 8192
#: An executor that does not tell its size gets this many tasks at once.
_UNKNOWN_SIZE = 64


@contextmanager
def open_evaluator(
    objective: Work, workers: WorkersLike, timeout: float | None, asynchronous: bool = False
) -> Iterator[Evaluator]:
    timeout = None if timeout is None else positive("timeout", timeout)
    is_dask = isinstance(workers, getattr(sys.modules.get("distributed"), "Client", ()))
    is_map = callable(workers) and workers is not map
    if timeout and (is_dask or is_map or isinstance(workers, Executor)):
        raise ValueError(
            "timeout cannot be enforced on an executor, a map or a Dask cluster, which have no way "
            "to stop a running task. Give workers as a count, or set a limit inside the objective."
        )
    if is_dask:
        pool: Workers = DaskWorkers(objective, workers)
    elif isinstance(workers, Executor):
        pool = Workers(objective, workers, size_of(workers))
    elif is_map:
        if asynchronous:
            raise ValueError(
                "asynchronous=True cannot work through a map, which waits for all its points. "
                "Give workers as a count, an Executor or a Dask Client."
            )
        yield Mapped(objective, workers)  # type: ignore[arg-type]
        return
    elif (count := 1 if workers is map else worker_count(workers)) > 1 or timeout:
        pool = LocalWorkers(objective, count, timeout)
    else:
        yield objective
        return
    with closing(Parallel(pool, objective.batch, singly=bool(timeout))) as evaluator:
        yield evaluator


class Parallel:
    """Runs tasks on workers: a batch through `evaluate`, or single points through `submit`."""

    def __init__(self, workers: Workers, batch: bool, singly: bool) -> None:
        self._workers, self._batch, self._singly = workers, batch, singly
        self._waiters = ThreadPoolExecutor(_MAX_IN_FLIGHT)  # Each waits on one task.
        self._running: dict[Future[list[Finished]], range] = {}
        #: The points of the batch that no task has.
        self._waiting: deque[range] = deque()
        self.seconds_a_point = _TASK_SECONDS
        self._size: int | None = None
        self._counted = -math.inf

    def close(self) -> None:
        self._workers.close()
        self._waiters.shutdown(wait=False, cancel_futures=True)

    def size(self) -> int | None:
        """Return how many tasks can run at once, if that is known."""
        if perf_counter() > self._counted + 1:  # A cluster may have grown.
            self._size, self._counted = self._workers.size(), perf_counter()
        return self._size

    def capacity(self) -> int:
        return self.size() or _UNKNOWN_SIZE

    def vacancies(self) -> int:
        """Return how many more single points would keep every worker busy."""
        capacity = self.capacity()
        return capacity + self._workers.lead(capacity, self.seconds_a_point) - len(self._running)

    def submit(self, points: Points, start: int) -> None:
        """Start a task. Its reports count their points from `start`."""
        self._running[self._waiters.submit(self._timed, points)] = range(start, start + len(points))

    def collect(self) -> list[Finished]:
        """Wait a moment for a task to end, and return the reports of all that have."""
        done, _ = wait(self._running, TICK, FIRST_COMPLETED)
        reports = [each for task in done for each in self._reports(task)]
        # Values come first, as an error may end the run.
        return sorted(reports, key=lambda report: (report.error is not None, report.start))

    def evaluate(self, points: Points) -> Generator[Finished, None, None]:
        self._running.clear()
        waiting = self._waiting = deque([range(len(points))] if len(points) else [])
        while self._running or waiting:
            # Cheap points need no more workers, and their tasks' size is learnt as they go.
            most = capacity = self.capacity()
            if self.seconds_a_point > _TASK_SECONDS:
                most += self._workers.backlog
            while waiting and len(self._running) < most:
                span = waiting.popleft()
                size = self._task_size(len(points), len(span), capacity)
                self.submit(points[span.start : span.stop][:size], span.start)
                if rest := span[size:]:
                    waiting.appendleft(rest)
            yield from self.collect() or [Finished(0, np.empty(0))]

    def _reports(self, task: Future[list[Finished]]) -> list[Finished]:
        span = self._running.pop(task)
        try:
            reports = [each._replace(start=span.start + each.start) for each in task.result()]
            reached = reports[-1].start + len(reports[-1].values)
        except (WorkerLostError, TimeoutError) as error:
            if len(span) == 1:
                return [Finished.failure(span.start, 1, error)]
            reports, reached = [], span.start
        # Points that a task left undone go alone, which also finds the one to blame.
        self._waiting.extend(range(index, index + 1) for index in range(reached, span.stop))
        return reports

    def _task_size(self, count: int, left: int, capacity: int) -> int:
        if self._singly:
            return 1
        if self._batch:
            return math.ceil(count / capacity)
        share = math.ceil(left / capacity)  # Tasks shrink, so that workers end together.
        return max(1, min(share, int(_TASK_SECONDS / self.seconds_a_point)))

    def _timed(self, points: Points) -> Any:
        reports, seconds = self._workers.call(points)
        self.seconds_a_point = max(seconds / len(points), self.seconds_a_point / 2, 1e-9)
        return reports
