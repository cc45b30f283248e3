"""An external program as an objective."""

import errno
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from typing import IO, Any

from gravitate._base.checks import CannotGoOnError
from gravitate._evaluate.case_folder import CaseFolder
from gravitate._evaluate.printed import (
    LINE_LIMIT_MB,
    ending,
    last_line,
    read_number,
    read_outputs,
    searched_text,
)
from gravitate._evaluate.processes import Processes
from gravitate._evaluate.program_outputs import NoOutputError, OutputFinder
from gravitate._evaluate.shared_folder import SharedFolder
from gravitate._evaluate.slots import Slots
from gravitate._evaluate.template import DISK_FULL, delete_copy
from gravitate._space.precision import Precision
from gravitate._space.variables import Variable

#: What a program printed and the files that it wrote, each by its name in a message.
_Sources = dict[str, IO[bytes]]
#: The folders of so many failed evaluations are kept.
_KEPT_FOLDERS = 3
#: With fewer bytes free than this, a program may have failed to write a part of its output.
_FULL_DISK = 1 << 16


class Program:
    """Runs `words` without a shell, with each {name} replaced, and reads a number or named outputs.

    With a `case`, each run has a copy of that folder. Otherwise it runs in `home`, or else here,
    and runs that overlap need a `shared` folder's watch.
    """

    def __init__(
        self,
        words: Sequence[str],
        names: Iterable[str],
        timeout: float | None,
        finder: OutputFinder | None = None,
        case: CaseFolder | None = None,
        home: Path | None = None,
        shared: SharedFolder | None = None,
    ) -> None:
        self.shared, self._failures = shared, count(1)
        self.words, self._names, self._timeout = tuple(words), list(names), timeout
        self._finder, self._case, self._home = finder or OutputFinder(), case, home
        self._templates = {} if case is None else case.templates
        self._slots, self._processes = Slots(self._names), Processes()

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (
            self.words,
            self._names,
            self._timeout,
            self._finder,
            self._case,
            self._home,
            self.shared,
        )

    @property
    def defined_by(self) -> tuple[str, ...]:
        """A checkpoint stays valid under another timeout."""
        patterns = (each.expression.pattern for each in self._finder.patterns.values())
        return *self.words, *(each.text for each in self._templates.values()), *patterns

    def named_files(self) -> list[Path]:
        """Return the program itself, its templates, and the files that its arguments name."""
        program = self._located(self.words[0], self.folder, self._home)
        # An argument may be a flag with its file, as in --mesh=beam.msh.
        names = [word.rpartition("=")[2] for word in self.words]
        paths = [self.folder / name for name in [*names, *self._templates]]
        return [
            path for path in [Path(shutil.which(program) or ""), *paths] if os.path.isfile(path)
        ]

    @property
    def folder(self) -> Path:
        """The folder that the program runs in, or in a copy of."""
        return self._case.path if self._case else self._home or Path.cwd()

    def precisions(self, space: Mapping[str, Variable]) -> dict[int, Precision]:
        """Return how the real variables are rounded on their way to the program."""
        return self._slots.precisions(space, self.words, self._templates.values())

    def check_slots(self) -> None:
        """Refuse a command that some variable's value would never reach."""
        self._slots.check_use(self.words, self._templates)
        for name in self._templates:
            assert self._case is not None
            for word in self.words:
                if os.path.isabs(word) and os.path.realpath(word) == str(self._case.path / name):
                    raise ValueError(f"{word} is the template itself. For its copy, write {name}.")

    def check_installed(self) -> None:
        folder = self._case.path if self._case else None
        program = self._located(self.words[0], folder, self._home)
        if not self._slots.are_in(program) and not shutil.which(program):
            cause = "is not executable" if os.path.exists(program) else "was not found"
            if os.path.isfile(program) and os.access(program, os.X_OK):
                cause = f"is not on the PATH; write ./{program}"
            raise ValueError(f"The program {program} {cause}.")

    def __call__(self, point: Mapping[str, Any]) -> float | dict[str, object]:
        try:
            with self.shared.watched() if self.shared else nullcontext():
                return self._run(point)
        except OSError as error:
            if error.errno in DISK_FULL:
                raise CannotGoOnError(
                    f"The disk is full, or over its quota: {error.filename or gettempdir()}. "
                    "Make room there, or set TMPDIR to a folder on another disk."
                ) from None
            raise

    def _run(self, point: Mapping[str, Any]) -> float | dict[str, object]:
        program, *arguments = (self._slots.fill(word, point) for word in self.words)
        if self._case is None:
            return self._evaluate([self._located(program, None, self._home), *arguments], None)
        folder = self._case.prepare(self._slots, point)
        try:
            # A path such as ../solve leads out of the folder, and so not to anything copied.
            start = self._case.path if os.pardir in Path(program).parts else folder
            found = self._evaluate([self._located(program, start, self._home), *arguments], folder)
        except BaseException as error:
            is_its_own = isinstance(error, ChildProcessError | TimeoutError)
            if (
                is_its_own
                and not self._processes.is_closed
                and next(self._failures) <= _KEPT_FOLDERS
            ):
                raise type(error)(f"{error}\n  Its folder is kept: {folder}") from None
            delete_copy(folder)
            raise
        delete_copy(folder)
        return found

    def close(self) -> None:
        self._processes.close()

    @staticmethod
    def _located(program: str, folder: Path | None, home: Path | None = None) -> str:
        """A relative path names a file of the folder, or failing that one of the program's home."""
        is_path = any(separator in program for separator in (os.sep, os.altsep) if separator)
        if not is_path or not (folder or home):
            return program
        if folder and (folder / program).exists():
            return str(folder / program)
        return os.path.abspath((home or Path()) / program)

    def _evaluate(self, command: list[str], folder: Path | None) -> float | dict[str, object]:
        # Files, as a pipe would stay open while any child of the program lives.
        with ExitStack() as stack:
            out, err = (stack.enter_context(TemporaryFile()) for _ in range(2))
            status = self._processes.run(command, folder, out, err, self._timeout, self._home)
            for place in (gettempdir(), folder or self.folder):
                disk = shutil.disk_usage(place)
                if disk.free < _FULL_DISK < disk.used:  # Some file systems give no figures.
                    raise OSError(errno.ENOSPC, "", place)
            sources: _Sources = {"stdout": out}
            for name in self._case.results if self._case else ():
                with suppress(OSError):
                    sources[name] = stack.enter_context(open(Path(folder or "", name), "rb"))
            if status == 0:
                return self._read(command[0], sources, err)
            shown = self._shown(sources, err)
        if status is None:
            raise TimeoutError(f"{command[0]} took over {self._timeout:g} s.{shown}")
        cause = f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
        raise ChildProcessError(f"{command[0]} {cause}.{shown}")

    def _read(self, program: str, sources: _Sources, err: IO[bytes]) -> float | dict[str, object]:
        """Return the value or the outputs of a run that ended well."""
        finder, line = self._finder, last_line([*sources.values()][-1])
        has_results = bool(self._case and self._case.results)
        if line is None:
            cause = f"printed a last line, or blanks after it, over the limit of {LINE_LIMIT_MB} MB"
            raise ChildProcessError(f"{program} {cause}.{self._shown(sources, err)}")
        if not finder.needed:
            if (number := read_number(line)) is not None and has_results == (len(sources) > 1):
                return number
            cause = "did not print a number on its last line"
            if read_outputs(line) or has_results:
                cause += "; to optimise one of its outputs, give --objective"
            raise ChildProcessError(f"{program} {cause}.{self._shown(sources, err)}")
        if not (finder.patterns or has_results):
            row = read_outputs(line) or {}
            if all(not isinstance(row.get(name, ""), str) for name in finder.needed):
                return row
        needs_all = any(each.is_array for each in finder.patterns.values())
        texts = [searched_text(each, name, needs_all) for name, each in sources.items()]
        found = finder.find(texts)
        gaps = {n: finder.not_given(n, found, texts) for n in finder.needed if n not in found}
        for gap in gaps.values():
            gap.reason += self._shown(sources, err)
        if len(gaps) == len(finder.needed) and not any(g.is_misspelt for g in gaps.values()):
            kind = NoOutputError if finder.patterns or has_results else ChildProcessError
            cause = "did not write its results" if has_results and len(sources) == 1 else ""
            reason = gaps[finder.needed[0]].reason
            raise kind(f"{program} {cause or 'gave no output to use'}. {reason}")
        return found | gaps

    def _shown(self, sources: _Sources, err: IO[bytes]) -> str:
        """Return the last lines of all that the program gave, for a message."""
        outputs = {"stdout": sources["stdout"], "stderr": err} | sources
        lines = [f"{name}: {text}" for name, output in outputs.items() for text in ending(output)]
        results = self._case.results if self._case else ()
        lines += [f"{name} was not written." for name in results if name not in sources]
        return "".join(f"\n  {line}" for line in lines)
