"""Find out whether parallel runs of a program write to one file of the folder that they share."""

import os
import re
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from typing import Any

from gravitate._base.checks import CannotGoOnError

#: The first run is alone for up to so many seconds, which shows what it writes.
_HEAD_START = 2.0
#: A program uses its files alike each time, so only so many runs for each worker are watched.
_WATCHED_ROUNDS = 3
_MOST_FILES, _MOST_BYTES = 5000, 1 << 20


class SharedFolder:
    """A file is shared if one run writes it, and a later one replaces what it holds.

    Appending to a log is harmless, and so are files with names of their own. `outputs` are the
    files that the command itself writes.
    """

    def __init__(self, path: Path, outputs: Collection[Path], workers: int) -> None:
        self._arguments = self._path, self._outputs, self._workers = path, outputs, workers
        self._lock, self._may_overlap = threading.Lock(), threading.Event()
        self._arrivals, self._started, self._shared = count(), 0, ""
        self._times = dict(self._files())
        #: For each file that a run has written: the count of runs by then, and what it held.
        self._written: dict[Path, tuple[int, bytes | None]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedFolder, self._arguments

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Hold one run of the program. If a file is shared, raise in place of its result."""
        if next(self._arrivals):
            self._may_overlap.wait(_HEAD_START)
        with self._lock:
            self._started += 1
        has_ended = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(has_ended,), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            has_ended.set()
            watcher.join()
            self._may_overlap.set()
            if self._shared:
                raise CannotGoOnError(
                    f"Parallel runs of the program all write {self._shared}, so they could read "
                    "each other's results. Give each its own copy of the folder with --folder, or "
                    "use one worker."
                )

    def _watch(self, has_ended: threading.Event) -> None:
        """Look during the run too, as it may delete its files before it ends."""
        pause, is_last = 0.005, False
        while not is_last and self._started <= _WATCHED_ROUNDS * self._workers:
            is_last, pause = has_ended.wait(pause), 1.3 * pause
            with self._lock:
                self._look()

    def _look(self) -> None:
        before, self._times = self._times, dict(self._files())
        for path in {path for path, _ in before.items() ^ self._times.items()}:
            content = None
            with suppress(OSError), path.open("rb") as file:
                content = file.read(_MOST_BYTES)
            started, held = self._written.get(path, (self._started, b""))
            is_replaced = content is not None and (held is None or not content.startswith(held))
            if is_replaced and started < self._started:
                self._shared = str(path)
            self._written[path] = self._started, content

    def _files(self) -> Iterator[tuple[Path, int]]:
        """Yield the files with their times of change, the nearest first."""
        paths = [self._path]
        for path in islice(paths, _MOST_FILES):
            with suppress(OSError):
                if path.is_file():
                    # A draft is named for its file. Any command's checkpoint has a lock.
                    name = re.sub(r"\.\d+\.tmp$", "", str(path))
                    if Path(name) not in self._outputs and not os.path.exists(f"{name}.lock"):
                        yield path, path.stat().st_mtime_ns
                elif path == self._path or not path.name.startswith((".", "__pycache__")):
                    paths += path.iterdir()
