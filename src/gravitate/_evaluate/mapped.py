"""Evaluate through a function like `map`, as SciPy's `workers` allows."""

import uuid
from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import Any

import cloudpickle

from gravitate._base.types import Points
from gravitate._evaluate import remote
from gravitate._evaluate.call import Finished, Work
from gravitate._evaluate.workers import Courier

MapLike = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Mapped:
    def __init__(self, objective: Work, mapper: MapLike) -> None:
        self._errand, self._map = _Errand(objective), mapper

    def evaluate(self, points: Points) -> Generator[Finished, None, None]:
        # Each task has an ID, as a map that caches would run equal tasks once.
        tasks = [(uuid.uuid4().hex, points[i : i + 1]) for i in range(len(points))]
        count = 0
        for count, reply in enumerate(self._map(self._errand, tasks), 1):
            for report in _unpacked(reply).reports:
                yield report._replace(start=count - 1 + report.start)
        if count != len(points):
            raise TypeError(f"workers gave {count} results for {len(points)} points, unlike map.")


def _unpacked(reply: object) -> remote.Reply:
    if isinstance(reply, bytes):
        reply = cloudpickle.loads(reply)
    if not isinstance(reply, remote.Reply):
        raise TypeError(
            f"workers gave a {type(reply).__name__} and not the function's result, unlike map. "
            "If it is the map of a Dask Client, give the Client itself."
        )
    return reply


class _Errand:
    """Runs here as it is. Sent to another process, it takes even a lambda along."""

    def __init__(self, objective: Work) -> None:
        self._objective = objective
        self._courier: Courier | None = None

    def __call__(self, task: tuple[str, Points]) -> remote.Reply:
        _, points = task
        return remote.evaluate_here(self._objective, points)

    def __reduce__(self) -> tuple[object, ...]:
        self._courier = self._courier or Courier(self._objective)
        return partial, (remote.evaluate_mapped, self._courier.token, self._courier.payload)
