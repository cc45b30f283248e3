"""What runs inside a worker. It imports little, so that workers start quickly."""

import gc
import io
import os
import signal
import sys
import threading
import time
import traceback
from contextlib import nullcontext, suppress
from functools import cache
from typing import Any, NamedTuple

import cloudpickle

from gravitate._base.types import Points
from gravitate._evaluate.call import TICK, Finished, Work

#: For each of the latest runs, by token: its pickled objective, and a copy for each thread, as an
#: objective may keep state. A shared worker may serve several runs at once.
_OBJECTIVES: dict[str, tuple[bytes, dict[int, Work]]] = {}
_KEPT = 4
_LOCK = threading.Lock()

#: An ID and the points. Dask's executor, and any that caches, would run equal tasks once. But a
#: noisy objective has to be called again at the same point.
Task = tuple[str, Points]


class Reply(NamedTuple):
    reports: list[Finished]
    #: The time that the work took, without any wait for a worker.
    seconds: float


def load(token: str, payload: bytes | None) -> Work | None:
    """Return this thread's copy of the objective, or None if it has not been sent here."""
    with _LOCK:
        if payload and token not in _OBJECTIVES:
            _OBJECTIVES[token] = payload, {}
            if len(_OBJECTIVES) > _KEPT:
                del _OBJECTIVES[next(iter(_OBJECTIVES))]
        pickled, copies = _OBJECTIVES.get(token, (None, {}))
    thread = threading.get_ident()
    if pickled and thread not in copies:
        copies[thread] = cloudpickle.loads(pickled)
    return copies.get(thread)


def preload(token: str, payload: bytes) -> None:
    load(token, payload)


async def forget(token: str) -> None:
    """A coroutine, as Dask will not otherwise run it without waiting for busy workers."""
    with _LOCK:
        _OBJECTIVES.pop(token, None)


def evaluate(token: str, payload: Any, task: Task | bytes, threads: int | None = None) -> Any:
    """Return the pickled reply, or None to ask for the objective."""
    if (objective := load(token, payload)) is None:
        return None
    with _thread_pools(token).limit(limits=threads) if threads else nullcontext():
        reports, seconds = evaluate_here(objective, unpacked(task))
    with suppress(AttributeError, OSError):  # This process may be killed with a full buffer.
        sys.stdout.flush()
    reply = Reply([r._replace(error=r.error and _portable(r.error)) for r in reports], seconds)
    with suppress(Exception):
        return cloudpickle.dumps(reply)
    for report in reports:
        for outputs in filter(None, report.outputs or ()):
            for name, value in [*outputs.items()]:
                try:
                    cloudpickle.dumps(value)
                except Exception:  # An output such as an open file is left behind.
                    del outputs[name]
    return cloudpickle.dumps(reply)


def unpacked(message: Any) -> Any:
    """A task or a reply is pickled only if it goes to another process."""
    return cloudpickle.loads(message) if isinstance(message, bytes) else message


def evaluate_here(objective: Work, task: Task) -> Reply:
    """Stop early if the points prove slow, so that finished values are not held back."""
    reports, start = [], time.perf_counter()
    for report in objective.evaluate(task[1]):
        reports.append(report)
        fatal = report.error is not None and not objective.skip_errors
        if fatal or (len(report.values) and time.perf_counter() > start + TICK):
            break
    return Reply(reports, time.perf_counter() - start)


@cache
def _thread_pools(token: str) -> Any:
    """Looked up anew for each objective, which may have loaded more libraries."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _portable(error: BaseException) -> BaseException:
    """Return the error with its traceback as a note, or a stand-in if it cannot travel."""
    trace = "".join(traceback.format_exception(error)).rstrip()
    try:
        copy: BaseException = cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, ChildProcessError | TimeoutError):  # A program's failure says it all.
        copy.add_note(f"In the worker:\n{trace}")
    return copy


def flush_files() -> None:
    """Workers are killed in the end, which would lose what the objective has buffered."""
    for item in gc.get_objects():
        if issubclass(type(item), io.TextIOWrapper | io.BufferedWriter | io.BufferedRandom):
            with suppress(OSError, ValueError):
                item.flush()


def follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""
    from loky import process_executor

    # loky would take a model that an objective loads for a leak, and replace the worker.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    signal.signal(signal.SIGINT, lambda *_: None)

    def watch() -> None:
        import psutil

        with suppress(psutil.Error):
            owner = psutil.Process(parent)
            while owner.is_running() and owner.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.25)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
