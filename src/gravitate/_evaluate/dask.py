"""A Dask cluster of the user's, which stays open afterwards."""

import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, Protocol, TypeGuard

from gravitate._base.types import Points
from gravitate._evaluate import remote
from gravitate._evaluate.call import Work
from gravitate._evaluate.remote import Reply
from gravitate._evaluate.workers import Courier, SharedWorkers

#: A larger objective is scattered, as in a task it would be copied through the scheduler each time.
_LARGEST_IN_A_TASK = 100_000
_SCATTERS = 3
#: Tasks that may wait at the scheduler. An adaptive cluster grows by them.
_BACKLOG = 256
#: From the end of a task, by way of the client, to the start of the next, on a busy scheduler.
_TRIP_SECONDS = 0.06


class DaskClient(Protocol):
    """What is used of a `distributed.Client`, which is too slow to import for its type."""

    def nthreads(self) -> dict[str, int]: ...

    @property
    def submit(self) -> Callable[..., Any]: ...

    @property
    def scatter(self) -> Callable[..., Iterable[Any]]: ...

    @property
    def run(self) -> Callable[..., object]: ...


def is_dask_client(workers: object) -> TypeGuard[DaskClient]:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


class DaskWorkers(SharedWorkers):
    backlog = _BACKLOG

    def __init__(self, objective: Work, client: DaskClient) -> None:
        super().__init__(
            lambda *task: client.submit(*task, pure=False), sys.modules["distributed"].KilledWorker
        )
        self._client, self._courier = client, Courier(objective)  # Dask caps the threads itself.
        self._scattered: Any = None
        self._lock, self._closed = threading.Lock(), False

    def capacity(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def lead(self, capacity: int, seconds_a_point: float) -> int:
        """They hide the trip through the scheduler, and show that more workers would be used."""
        least = 1 + int(capacity * min(1 / 8 + _TRIP_SECONDS / seconds_a_point, 1))
        adaptive = getattr(getattr(self._client, "cluster", None), "_adaptive", None)
        if adaptive is None or adaptive.periodic_callback is None:
            return least
        # It keeps a worker for each `target_duration` seconds of work that it sees.
        workers = min(len(adaptive.plan) + 1, adaptive.maximum)
        wanted = workers * adaptive.target_duration / seconds_a_point
        return int(max(min(wanted - capacity, _BACKLOG), least))

    def call(self, points: Points) -> Reply:
        for _ in range(_SCATTERS):
            try:
                return self._courier.call(self._run, points, self._parcel)
            except CancelledError:  # The worker that held the objective may have been lost.
                if self._closed or self._scattered is None:
                    raise
        return self._courier.call(self._run, points)

    def close(self) -> None:
        self._closed = True
        super().close()
        with suppress(Exception):  # The cluster may be gone already.
            self._client.run(remote.forget, self._courier.token, on_error="ignore", wait=False)
        self._scattered = None

    def _parcel(self) -> object:
        if len(self._courier.payload) <= _LARGEST_IN_A_TASK:
            return self._courier.payload
        with self._lock:
            if self._scattered is None or self._scattered.status != "finished":
                (self._scattered,) = self._client.scatter([self._courier.payload], hash=False)
            return self._scattered
