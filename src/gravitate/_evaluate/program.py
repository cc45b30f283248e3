"""An external program as an objective."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from tempfile import TemporaryFile, gettempdir, mkdtemp
from typing import IO, Any

import psutil

from gravitate._base.checks import CannotGoOnError
from gravitate._evaluate.case_folder import COPY_PREFIX, DISK_FULL, CaseFolder, delete_copy
from gravitate._evaluate.program_outputs import (
    NoOutputError,
    NotGiven,
    OutputFinder,
    ending,
    last_line,
    read_number,
    read_outputs,
    searched_text,
)
from gravitate._evaluate.shared_folder import SharedFolder
from gravitate._evaluate.slots import Slots
from gravitate._space.space import Precision
from gravitate._space.variables import Variable

#: What a program printed and the files that it wrote, each by its name in a message.
_Sources = dict[str, IO[bytes]]
#: The folders of so many failed evaluations are kept.
_KEPT_FOLDERS = 3
#: With fewer bytes free than this, a program may have failed to write a part of its output.
_FULL_DISK = 1 << 16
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
    """Runs commands so that nothing they start outlives its evaluation, or this process."""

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


@dataclass(eq=False)
class Program:
    """Runs `words` without a shell, with each {name} replaced, and reads a number or named outputs.

    With a `case`, each run has a copy of that folder. Otherwise it runs in `home`, or else here,
    and runs that overlap need a `shared` folder's watch.
    """

    words: Sequence[str]
    slots: Slots
    timeout: float | None = None
    finder: OutputFinder = field(default_factory=OutputFinder)
    case: CaseFolder | None = None
    home: Path | None = None
    shared: SharedFolder | None = None

    def __post_init__(self) -> None:
        self.templates = self.case.templates if self.case else {}
        self._results = self.case.results if self.case else ()
        self.processes, self._failures = Processes(), 0

    @property
    def defined_by(self) -> tuple[str, ...]:
        """A checkpoint stays valid under another timeout."""
        patterns = (each.expression.pattern for each in self.finder.patterns.values())
        return *self.words, *(each.text for each in self.templates.values()), *patterns

    @property
    def folder(self) -> Path:
        """The folder that the program runs in, or in a copy of."""
        return self.case.path if self.case else self.home or Path.cwd()

    def named_files(self) -> list[Path]:
        """Return the program itself, its templates, and the files that its arguments name."""
        program = shutil.which(self._located(self.words[0], self.folder)) or ""
        # An argument may be a flag with its file, as in --mesh=beam.msh.
        names = [program, *(word.rpartition("=")[2] for word in self.words), *self.templates]
        return [self.folder / name for name in names if os.path.isfile(self.folder / name)]

    def check_command(self, space: Mapping[str, Variable]) -> dict[int, Precision]:
        """Refuse a command that a value would not reach. Return how values are rounded for it."""
        for name, word in product(self.templates, self.words):
            if os.path.isabs(word) and os.path.realpath(word) == str(self.folder / name):
                raise ValueError(f"{word} is the template itself. For its copy, write {name}.")
        return self.slots.check(space, self.words, self.templates.values())

    def check_installed(self) -> None:
        program = self._located(self.words[0], self.folder)
        if not self.slots.are_in(program) and not shutil.which(program):
            cause = "is not executable" if os.path.exists(program) else "was not found"
            if shutil.which(f"./{program}"):
                cause = f"is not on the PATH; write ./{program}"
            raise ValueError(f"The program {program} {cause}.")

    def __call__(self, point: Mapping[str, Any]) -> float | dict[str, object]:
        try:
            with self.shared.watched() if self.shared else nullcontext(), self._copy(point) as copy:
                return self._run(point, copy)
        except OSError as error:
            if error.errno in DISK_FULL:
                raise CannotGoOnError(
                    f"The disk is full, or over its quota: {error.filename or gettempdir()}. "
                    "Make room there, or set TMPDIR to a folder on another disk."
                ) from None
            raise

    @contextmanager
    def _copy(self, point: Mapping[str, Any]) -> Iterator[Path | None]:
        """Yield this evaluation's own folder, if there is a case to copy."""
        if self.case is None:
            yield None
            return
        copy, is_kept = Path(mkdtemp(prefix=COPY_PREFIX)), False
        try:
            self.case.copy_to(copy, self.slots, point)
            yield copy
        except (ChildProcessError, TimeoutError) as error:
            self._failures += 1
            if is_kept := self._failures <= _KEPT_FOLDERS and not self.processes.is_closed:
                raise type(error)(f"{error}\n  Its folder is kept: {copy}") from None
            raise
        finally:
            if not is_kept:
                delete_copy(copy)

    def _located(self, program: str, folder: Path) -> str:
        """A relative path names a file of the folder, or failing that one of the program's home."""
        if not os.path.dirname(program):
            return program
        if (folder / program).exists():
            return str(folder / program)
        return os.path.abspath(Path(self.home or "", program))

    def _run(self, point: Mapping[str, Any], copy: Path | None) -> float | dict[str, object]:
        program, *arguments = (self.slots.fill(word, point) for word in self.words)
        folder = copy or self.folder
        # A path such as ../solve leads out of the folder, and so not to anything copied.
        start = self.folder if os.pardir in Path(program).parts else folder
        command = [self._located(program, start), *arguments]
        # Files, as a pipe would stay open while any child of the program lives.
        with TemporaryFile() as out, TemporaryFile() as err, ExitStack() as stack:
            status = self.processes.run(command, copy, out, err, self.timeout, self.home)
            for place in (gettempdir(), folder):
                disk = shutil.disk_usage(place)
                if disk.free < _FULL_DISK < disk.used:  # Some file systems give no figures.
                    raise OSError(errno.ENOSPC, "", place)
            sources: _Sources = {"stdout": out}
            for name in self._results:
                with suppress(OSError):
                    sources[name] = stack.enter_context(open(folder / name, "rb"))
            shown = self._shown(sources | {"stderr": err})
            try:
                if status is None:
                    raise TimeoutError(f"It took over {self.timeout:g} s.")
                if status:
                    cause = "exited with status" if status > 0 else "was ended by signal"
                    raise ChildProcessError(f"It {cause} {abs(status)}.")
                return self._read(sources, shown)
            except (ChildProcessError, TimeoutError) as error:
                raise type(error)(f"{program} failed. {error}{shown}") from None

    def _read(self, sources: _Sources, shown: str) -> float | dict[str, object]:
        """Return the value or the outputs of a run that ended well."""
        needed, patterns = self.finder.needed, self.finder.patterns
        needs_all = any(each.is_array for each in patterns.values())
        texts = [searched_text(each, name, needs_all) for name, each in sources.items()]
        if not needed:
            line = last_line(texts[-1])
            number = read_number(line)
            if number is not None and (len(texts) > 1 or not self._results):
                return number
            cause = "It did not print a number on its last line."
            if read_outputs(line) or self._results:
                cause += " To optimise one of its outputs, give --objective."
            raise ChildProcessError(cause)
        found = self.finder.find(texts)
        gaps = [each for name in needed if isinstance(each := found[name], NotGiven)]
        if len(gaps) == len(needed) and not any(gap.is_misspelt for gap in gaps):
            kind = NoOutputError if patterns or self._results else ChildProcessError
            raise kind(f"It gave no output to use. {gaps[0].reason}")
        for gap in gaps:
            gap.reason += shown
        return found

    def _shown(self, sources: _Sources) -> str:
        """Return the last lines of all that the program gave, for a message."""
        lines = [f"{name}: {text}" for name, output in sources.items() for text in ending(output)]
        lines += [f"{name} was not written." for name in self._results if name not in sources]
        return "".join(f"\n  {line}" for line in lines)
