"""Places to evaluate: local processes, or the user's executor, Dask cluster or map."""

import math
import os
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any, Protocol
from uuid import uuid4

import cloudpickle
import loky

from gravitate._base.checks import whole
from gravitate._base.types import Points
from gravitate._evaluate import remote
from gravitate._evaluate.call import Finished, Work
from gravitate._evaluate.remote import Reply

MapLike = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

#: Local workers get so long to write out their files before they are killed.
_GRACE_SECONDS = 3.0
#: An objective is scattered on Dask at most so often for one task.
_SCATTERS = 3
#: From the end of a task, by way of the client, to the start of the next, on a busy scheduler.
_TRIP_SECONDS = 0.06
_THREAD_VARIABLES = [
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")),
    "VECLIB_MAXIMUM_THREADS",
]


class WorkerLostError(RuntimeError):
    """A worker died while it evaluated."""


def worker_count(workers: object) -> int:
    if workers == -1:
        return int(loky.cpu_count())
    try:
        return whole("workers", workers)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"workers must be a count, -1, an Executor, a Dask Client or a function like map, "
            f"not {workers!r}."
        ) from None


def size_of(pool: object) -> int | None:
    """Return an executor's or a multiprocessing pool's count of workers, if it tells it."""
    return getattr(pool, "_max_workers", None) or getattr(pool, "_processes", None)


def local_executor(workers: int, share_between: int) -> Executor:
    """Processes that end with this one, and whose threads together do not exceed the cores."""
    threads = str(max(1, loky.cpu_count() // share_between))
    return loky.ProcessPoolExecutor(
        workers,
        initializer=remote.follow_parent,
        initargs=(os.getpid(),),
        env={name: os.environ.get(name, threads) for name in _THREAD_VARIABLES},
    )


def _pack(objective: Work) -> tuple[str, bytes]:
    """Return the token by which workers know the objective, and its pickle."""
    try:
        return uuid4().hex, cloudpickle.dumps(objective)
    except Exception as error:
        raise TypeError(f"The objective or its args cannot be sent to workers: {error}") from error


class Workers:
    """An executor of the user's, which stays open afterwards. The other kinds build on this."""

    #: How many more tasks may wait for a worker.
    backlog = 0
    #: The most threads for a task's libraries, where nothing else limits them.
    _threads: int | None = None
    _deaths: tuple[type[BaseException], ...] = (SystemExit,)

    def __init__(self, objective: Work, executor: Any, count: int | None) -> None:
        self._objective, self._executor, self._count = objective, executor, count
        self._running: set[Any] = set()
        self._lock, self._is_closed = threading.Lock(), False
        self._is_here = isinstance(executor, ThreadPoolExecutor)
        if isinstance(executor, Executor):
            self._threads = max(1, loky.cpu_count() // count) if count else 1
        if not self._is_here:
            self._token, self._payload = _pack(objective)

    def size(self) -> int | None:
        """Return how many tasks can run at once, if that is known."""
        return self._count

    def lead(self, capacity: int, seconds_a_point: float) -> int:
        """Return how many single points should wait for a worker, though they grow stale there."""
        return 0

    def call(self, points: Points) -> Any:
        """Evaluate on one worker and return its `Reply`. Several threads call this at once."""
        task = uuid4().hex, points
        if self._is_here:
            return self._run(remote.evaluate_here, self._objective, task)
        rest = cloudpickle.dumps(task), self._threads
        # The objective goes only to a worker that asks for it.
        reply = self._run(remote.evaluate, self._token, None, *rest)
        return cloudpickle.loads(
            reply or self._run(remote.evaluate, self._token, self._parcel(), *rest)
        )

    def close(self) -> None:
        """Abandon whatever is running."""
        with self._lock:
            self._is_closed = True
        for future in list(self._running):
            with suppress(Exception):  # The pool may be broken or closed already.
                future.cancel()

    def _parcel(self) -> object:
        """Return what stands for the objective in a task."""
        return self._payload

    def _run(self, *task: object) -> Any:
        self._running.add(future := self._executor.submit(*task))
        try:
            return future.result()
        except self._deaths as error:
            raise WorkerLostError("The evaluation ended each worker that tried it.") from error
        finally:
            self._running.discard(future)


class LocalWorkers(Workers):
    """An executor for each process, so that one that hangs or dies takes no other down with it."""

    def __init__(self, objective: Work, count: int, timeout: float | None) -> None:
        super().__init__(objective, None, count)
        self._timeout = timeout
        self._idle: list[Any] = []
        self._alive: set[Any] = set()

    def close(self) -> None:
        super().close()
        flushing = []
        for process in self._idle:
            with suppress(BrokenExecutor):
                flushing.append(process.submit(remote.flush_files))
        wait(flushing, _GRACE_SECONDS)
        for process in list(self._alive):
            self._kill(process)

    def _run(self, *task: object) -> Any:
        try:
            process = self._idle.pop()
        except IndexError:
            process = self._spawn()
        try:
            reply = process.submit(*task).result(self._timeout)
        except (TimeoutError, BrokenExecutor, SystemExit) as error:
            self._kill(process)
            if isinstance(error, TimeoutError):
                raise TimeoutError(f"The evaluation took over {self._timeout:g} s.") from None
            raise WorkerLostError("The worker process died during the evaluation.") from error
        self._idle.append(process)
        return reply

    def _spawn(self) -> Any:
        with self._lock:
            if self._is_closed:
                raise RuntimeError("The workers have been closed.")
            self._alive.add(process := local_executor(1, self._count or 1))
            loading = process.submit(remote.preload, self._token, self._payload)
        loading.result()  # Starting up does not count against the timeout.
        return process

    def _kill(self, process: loky.ProcessPoolExecutor) -> None:
        with suppress(KeyError):  # Another thread has killed it.
            self._alive.remove(process)
            process.shutdown(kill_workers=True)


class DaskClient(Protocol):
    """Stands for `distributed.Client`, which is too slow to import for its type."""

    def nthreads(self) -> dict[str, int]: ...


class DaskWorkers(Workers):
    #: An adaptive cluster grows by the tasks that wait at the scheduler.
    backlog = 256
    #: A larger objective is scattered, or it would be copied through the scheduler each time.
    _largest_in_a_task: float = 100_000
    _scattered: Any = None

    def __init__(self, objective: Work, client: object) -> None:
        super().__init__(objective, client, 0)
        self._deaths += (sys.modules["distributed"].KilledWorker,)

    def size(self) -> int:
        return max(1, sum(self._executor.nthreads().values()))

    def lead(self, capacity: int, seconds_a_point: float) -> int:
        """They hide the trip through the scheduler, and show that more workers would be used."""
        least = 1 + int(capacity * min(1 / 8 + _TRIP_SECONDS / seconds_a_point, 1))
        adaptive = getattr(self._executor.cluster, "_adaptive", None)
        if adaptive is None or adaptive.periodic_callback is None:
            return least
        # It keeps a worker for each `target_duration` seconds of work that it sees.
        workers = min(len(adaptive.plan) + 1, adaptive.maximum)
        wanted = workers * adaptive.target_duration / seconds_a_point
        return int(max(min(wanted - capacity, self.backlog), least))

    def call(self, points: Points) -> Any:
        for _ in range(_SCATTERS):
            try:
                return super().call(points)
            except CancelledError:  # The worker that held the objective may have been lost.
                if self._is_closed or self._scattered is None:
                    raise
        self._largest_in_a_task = math.inf  # The cluster keeps losing what is scattered.
        return super().call(points)

    def close(self) -> None:
        super().close()
        with suppress(Exception):  # The cluster may be gone already.
            self._executor.run(remote.forget, self._token, on_error="ignore", wait=False)
        self._scattered = None

    def _parcel(self) -> object:
        if len(self._payload) <= self._largest_in_a_task:
            return self._payload
        with self._lock:
            if self._scattered is None or self._scattered.status != "finished":
                (self._scattered,) = self._executor.scatter([self._payload], hash=False)
            return self._scattered


class Mapped:
    """Evaluates through a function like `map`, as SciPy's `workers` allows."""

    def __init__(self, objective: Work, mapper: MapLike) -> None:
        self._objective, self._map = objective, mapper
        self._packed: tuple[str, bytes] | None = None

    def size(self) -> int | None:
        """Return the count of workers, if the map is a method of a pool that tells it."""
        return size_of(getattr(self._map, "__self__", None))

    def __call__(self, task: remote.Task) -> Reply:
        """The map calls this as it is, unless it sends it to another process."""
        return remote.evaluate_here(self._objective, task)

    def __reduce__(self) -> tuple[object, ...]:
        """A pool's own pickling could not take a lambda along."""
        self._packed = self._packed or _pack(self._objective)
        return partial, (remote.evaluate, *self._packed)

    def evaluate(self, points: Points) -> Generator[Finished, None, None]:
        tasks, count = [(uuid4().hex, points[i : i + 1]) for i in range(len(points))], 0
        for reply in map(remote.unpacked, self._map(self, tasks)):
            if not isinstance(reply, Reply):
                raise TypeError(
                    f"workers gave a {type(reply).__name__} and not the function's result, unlike "
                    "map. If it is the map of a Dask Client, give the Client itself."
                )
            for report in reply.reports:
                yield report._replace(start=count + report.start)
            count += 1
        if count != len(points):
            raise TypeError(f"workers gave {count} results for {len(points)} points, unlike map.")
