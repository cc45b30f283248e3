"""An external program as an objective."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import IO, Any

import psutil

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_TAIL_BYTES, _SHOWN_LINES, _SHOWN_WIDTH = 65_536, 5, 200


class Program:
    """Runs `words` without a shell, with each {name} replaced, and reads the last line."""

    def __init__(self, words: Sequence[str], names: Iterable[str], timeout: float | None) -> None:
        self.words, self._names, self._timeout = tuple(words), list(names), timeout
        for name in self._names:
            if not any(f"{{{name}}}" in word for word in words):
                raise ValueError(f"The variable {name} is not used: put {{{name}}} in the command.")
        self._slot = re.compile(r"\{(" + "|".join(map(re.escape, self._names)) + r")\}")
        self._running: set[subprocess.Popen[bytes]] = set()
        self._lock, self._closed = threading.Lock(), False

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self.words, self._names, self._timeout)

    @property
    def defined_by(self) -> tuple[str, ...]:
        """A checkpoint stays valid under another timeout."""
        return self.words

    def check_installed(self) -> None:
        program = self.words[0]
        if not self._slot.search(program) and not shutil.which(program):
            cause = "is not executable" if os.path.exists(program) else "was not found"
            if os.path.isfile(program) and os.access(program, os.X_OK):
                cause = f"is not on the PATH; write ./{program}"
            raise ValueError(f"The program {program} {cause}.")

    def __call__(self, point: Mapping[str, Any]) -> float:
        command = [self._slot.sub(lambda slot: str(point[slot[1]]), word) for word in self.words]
        # Files, as a pipe would stay open while any child of the program lives.
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            status = self._run(command, out, err)
            lines, complaints = _last_lines(out), _last_lines(err)
        if status == 0 and lines and _NUMBER.fullmatch(lines[-1]):
            return float(lines[-1].lower().replace("d", "e"))
        ending = "".join(
            f"\n  {stream}: {line[-_SHOWN_WIDTH:]}"
            for stream, shown in (("stdout", lines), ("stderr", complaints))
            for line in shown
        )
        if status is None:
            raise TimeoutError(f"{command[0]} took over {self._timeout:g} s.{ending}")
        if status:
            cause = (
                f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
            )
        else:
            cause = "did not print a number on its last line"
        raise ChildProcessError(f"{command[0]} {cause}.{ending}")

    def close(self) -> None:
        """End every copy that is running, and start no more."""
        with self._lock:
            self._closed = True
            for process in self._running:
                _end_group(process)

    def _run(self, command: list[str], out: IO[bytes], err: IO[bytes]) -> int | None:
        """Return the exit status, or None after a timeout."""
        with self._lock:
            if self._closed:
                raise ChildProcessError("The run has ended.")
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
            )
            self._running.add(process)
        try:
            return process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            return None
        finally:
            with self._lock:
                self._running.remove(process)
                if process.returncode is None:
                    _end_group(process)


def _end_group(process: subprocess.Popen[bytes]) -> None:
    family = []
    with suppress(psutil.Error):  # These include children that have left the group.
        family = psutil.Process(process.pid).children(recursive=True)
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    for member in [process, *family]:
        with suppress(psutil.Error):
            member.kill()
    process.wait()


def _last_lines(file: IO[bytes]) -> list[str]:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    lines = file.read().decode("utf-8-sig", errors="replace").splitlines()
    return [line.strip() for line in lines if line.strip()][-_SHOWN_LINES:]
