"""Run commands so that nothing they start outlives its evaluation, or this process."""

import os
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

import psutil

#: Told of each group and its folder as it starts and ends. Its input closes when this process does,
#: however that ends.
_WATCHDOG = """
import os, shutil, sys
running = set()
for line in sys.stdin:
    running ^= {line}
for line in running:
    group, _, folder = line.partition(" ")
    try:
        os.killpg(int(group), 9)
    except OSError:
        pass
    shutil.rmtree(bytes.fromhex(folder), ignore_errors=True)
"""


class Processes:
    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self._watchdog: subprocess.Popen[bytes] | None = None
        self._dismiss: Callable[[], object] = lambda: None
        self._lock, self.is_closed = threading.Lock(), False

    def __reduce__(self) -> tuple[object, ...]:
        """Each worker keeps account of its own."""
        return Processes, ()

    def run(
        self,
        command: list[str],
        folder: Path | None,
        out: IO[bytes],
        err: IO[bytes],
        timeout: float | None,
        home: Path | None = None,
    ) -> int | None:
        """Return the exit status, or None after a timeout.

        It runs in `folder`, a scratch one that is deleted if the run ends first, or else in `home`.
        """
        with self._lock:
            if self.is_closed:
                raise ChildProcessError("The run has ended.")
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=folder or home,
                start_new_session=True,
            )
            self._running.add(process)
            self._tell_watchdog(process.pid, folder)
        try:
            # With a timeout `Popen.wait` polls, and so may be 50 ms late.
            waiter = threading.Thread(target=process.wait)
            waiter.start()
            waiter.join(timeout and min(timeout, threading.TIMEOUT_MAX))
            return process.returncode
        finally:
            with self._lock:
                self._running.remove(process)
                _end_group(process)
                self._tell_watchdog(process.pid, folder)

    def close(self) -> None:
        """End every copy that is running, and start no more."""
        with self._lock:
            self.is_closed = True
            for process in self._running:
                _end_group(process)
            self._dismiss()

    def _tell_watchdog(self, group: int, folder: Path | None) -> None:
        if self.is_closed or not hasattr(os, "killpg"):
            return
        if self._watchdog is None:
            self._watchdog = subprocess.Popen(
                [sys.executable, "-IS", "-c", _WATCHDOG],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            # A finalizer, as a worker never calls `close`.
            self._dismiss = weakref.finalize(self, self._watchdog.communicate)
        with suppress(BrokenPipeError):
            assert self._watchdog.stdin is not None
            self._watchdog.stdin.write(f"{group} {os.fsencode(folder or '').hex()}\n".encode())


def _end_group(process: subprocess.Popen[bytes]) -> None:
    family = []
    if process.returncode is None:
        with suppress(psutil.Error):  # These include children that have left the group.
            family = psutil.Process(process.pid).children(recursive=True)
    with suppress(AttributeError, OSError):  # Windows has no groups.
        os.killpg(process.pid, signal.SIGKILL)
    for member in [process, *family]:
        with suppress(psutil.Error):
            member.kill()
    process.wait()
