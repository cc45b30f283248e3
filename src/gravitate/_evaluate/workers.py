"""Places to evaluate: local processes, or an executor of the user's."""

import os
import queue
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import cloudpickle
import loky

from gravitate._base.checks import whole
from gravitate._base.types import Points
from gravitate._evaluate import remote
from gravitate._evaluate.call import Work
from gravitate._evaluate.remote import Reply

_GRACE_SECONDS = 3.0
_THREAD_VARIABLES = [
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")),
    "VECLIB_MAXIMUM_THREADS",
]


class WorkerLostError(RuntimeError):
    """A worker died while it evaluated."""


class Workers(Protocol):
    #: How many more tasks may wait for a worker.
    backlog: int

    def capacity(self) -> int:
        """How many tasks can run at once."""

    def lead(self, capacity: int, seconds_a_point: float) -> int:
        """How many single points should wait for a worker, though they grow stale there."""
        return 0

    def call(self, points: Points) -> Reply:
        """Evaluate on one worker and wait. Several threads call this at once."""

    def close(self) -> None:
        """Abandon whatever is running."""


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


def local_executor(workers: int, share_between: int) -> Executor:
    """Processes that end with this one, and whose threads together do not exceed the cores."""
    threads = str(max(1, loky.cpu_count() // share_between))
    executor: Executor = loky.ProcessPoolExecutor(
        workers,
        initializer=remote.follow_parent,
        initargs=(os.getpid(),),
        env={name: os.environ.get(name, threads) for name in _THREAD_VARIABLES},
    )
    return executor


class Courier:
    """Pickles the objective once, and sends it only to a worker that asks for it."""

    def __init__(self, objective: Work, threads: int | None = None) -> None:
        try:
            self.payload = cloudpickle.dumps(objective)
        except Exception as error:
            raise TypeError(
                f"The objective or its args cannot be sent to workers: {error}"
            ) from error
        self.token, self._threads = uuid.uuid4().hex, threads

    def call(
        self,
        run: Callable[..., bytes | None],
        points: Points,
        parcel: Callable[[], object] | None = None,
    ) -> Reply:
        """`parcel` makes what stands for the payload in a task."""
        task = cloudpickle.dumps(points), self._threads
        pickled = run(remote.evaluate, self.token, None, *task)
        pickled = pickled or run(
            remote.evaluate, self.token, parcel() if parcel else self.payload, *task
        )
        reply: Reply = cloudpickle.loads(pickled)
        return reply


class LocalWorkers(Workers):
    """An executor for each process, so that one that hangs or dies takes no other down with it."""

    backlog = 0

    def __init__(self, objective: Work, count: int, timeout: float | None) -> None:
        self._courier, self._count, self._timeout = Courier(objective), count, timeout
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._alive: set[Any] = set()
        self._lock, self._closed = threading.Lock(), False

    def capacity(self) -> int:
        return self._count

    def call(self, points: Points) -> Reply:
        try:
            process = self._idle.get_nowait()
        except queue.Empty:
            process = self._spawn()
        try:
            reply = self._courier.call(
                lambda *task: process.submit(*task).result(self._timeout), points
            )
        except (TimeoutError, BrokenExecutor, SystemExit) as error:
            self._kill(process)
            if isinstance(error, TimeoutError):
                raise TimeoutError(f"The evaluation took over {self._timeout:g} s.") from None
            raise WorkerLostError("The worker process died during the evaluation.") from error
        self._idle.put(process)
        return reply

    def close(self) -> None:
        with self._lock:
            self._closed = True
        flushing = []
        while not self._idle.empty():
            with suppress(BrokenExecutor):
                flushing.append(self._idle.get().submit(remote.flush_files))
        wait(flushing, _GRACE_SECONDS)
        for process in list(self._alive):
            self._kill(process)

    def _spawn(self) -> Any:
        with self._lock:
            if self._closed:
                raise RuntimeError("The workers have been closed.")
            self._alive.add(process := local_executor(1, self._count))
            loading = process.submit(remote.preload, self._courier.token, self._courier.payload)
        loading.result()  # Starting up does not count against the timeout.
        return process

    def _kill(self, process: loky.ProcessPoolExecutor) -> None:
        with self._lock:
            if process not in self._alive:
                return
            self._alive.remove(process)
        process.shutdown(kill_workers=True)


class SharedWorkers(Workers):
    """Tasks on workers that are the user's, and stay open afterwards."""

    backlog = 0

    def __init__(self, submit: Callable[..., Any], *deaths: type[BaseException]) -> None:
        self._submit, self._running = submit, set[Any]()
        self._deaths: tuple[type[BaseException], ...] = (SystemExit, *deaths)

    def close(self) -> None:
        for future in list(self._running):
            with suppress(Exception):  # The pool may be broken or closed already.
                future.cancel()

    def _run(self, *task: object) -> Any:
        future = self._submit(remote.run_task, uuid.uuid4().hex, *task)
        self._running.add(future)
        try:
            return future.result()
        except self._deaths as error:
            raise WorkerLostError("The evaluation ended each worker that tried it.") from error
        finally:
            self._running.discard(future)


class ExecutorWorkers(SharedWorkers):
    def __init__(self, objective: Work, executor: Executor) -> None:
        super().__init__(executor.submit)
        self._size: int = getattr(executor, "_max_workers", None) or 64
        if isinstance(executor, ThreadPoolExecutor):
            self._call = partial(self._run, remote.evaluate_here, objective)
        else:
            courier = Courier(objective, threads=max(1, loky.cpu_count() // self._size))
            self._call = partial(courier.call, self._run)

    def capacity(self) -> int:
        return self._size

    def call(self, points: Points) -> Reply:
        reply: Reply = self._call(points)
        return reply
