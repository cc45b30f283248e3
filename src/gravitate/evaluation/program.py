"""An external program as an objective."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gravitate.evaluation.printed import LINE_LIMIT_MB, ending, last_line, read_number, read_outputs
from gravitate.evaluation.processes import Processes
from gravitate.evaluation.template import copy_template, delete_copy


class Program:
    """Runs `words` without a shell, with each {name} replaced, and reads the last line: a number,
    or if the outputs are `named`, those. With a `template`, each run has a copy of that folder.
    """

    def __init__(
        self,
        words: Sequence[str],
        names: Iterable[str],
        timeout: float | None,
        named: bool = False,
        template: Path | None = None,
    ) -> None:
        self._named = named
        self.words, self._names, self._timeout = tuple(words), list(names), timeout
        for name in self._names:
            if not any(f"{{{name}}}" in word for word in words):
                raise ValueError(f"The variable {name} is not used: put {{{name}}} in the command.")
        self._slot = re.compile(r"\{(" + "|".join(map(re.escape, self._names)) + r")\}")
        self._template, self._processes = template, Processes()

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self.words, self._names, self._timeout, self._named, self._template)

    @property
    def defined_by(self) -> tuple[str, ...]:
        """A checkpoint stays valid under another timeout."""
        return self.words

    def check_installed(self) -> None:
        program = self._located(self.words[0], self._template)
        if not self._slot.search(program) and not shutil.which(program):
            cause = "is not executable" if os.path.exists(program) else "was not found"
            if os.path.isfile(program) and os.access(program, os.X_OK):
                cause = f"is not on the PATH; write ./{program}"
            raise ValueError(f"The program {program} {cause}.")

    def __call__(self, point: Mapping[str, Any]) -> float | dict[str, object]:
        command = [
            self._slot.sub(lambda slot: str(point.get(slot[1], "")), word) for word in self.words
        ]
        if self._template is None:
            return self._evaluate(command, None)
        folder = copy_template(self._template)
        try:
            # A path such as ../solve leads out of the folder, and so not to anything copied.
            home = self._template if os.pardir in Path(command[0]).parts else folder
            found = self._evaluate([self._located(command[0], home), *command[1:]], folder)
        except BaseException as error:
            if (
                isinstance(error, ChildProcessError | TimeoutError)
                and not self._processes.is_closed
            ):
                raise type(error)(f"{error}\n  Its folder is kept: {folder}") from None
            delete_copy(folder)
            raise
        delete_copy(folder)
        return found

    @staticmethod
    def _located(program: str, folder: Path | None) -> str:
        """A relative path names a file of the template, or failing that of the current folder."""
        is_path = any(separator in program for separator in (os.sep, os.altsep) if separator)
        if folder is None or not is_path:
            return program
        return str(folder / program) if (folder / program).exists() else os.path.abspath(program)

    def _evaluate(self, command: list[str], folder: Path | None) -> float | dict[str, object]:
        # Files, as a pipe would stay open while any child of the program lives.
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            status = self._processes.run(command, folder, out, err, self._timeout)
            line = last_line(out) if status == 0 else None
            if line:
                found = read_outputs(line) if self._named else read_number(line)
                if found is not None:
                    return found
            shown = "".join(
                f"\n  {name}: {text}"
                for name, output in (("stdout", out), ("stderr", err))
                for text in ending(output)
            )
        if status is None:
            raise TimeoutError(f"{command[0]} took over {self._timeout:g} s.{shown}")
        raise ChildProcessError(f"{command[0]} {self._cause_of_failure(status, line)}.{shown}")

    def _cause_of_failure(self, status: int, line: str | None) -> str:
        if status > 0:
            return f"exited with status {status}"
        if status < 0:
            return f"was ended by signal {-status}"
        if line is None:
            return f"printed a last line, or blanks after it, over the limit of {LINE_LIMIT_MB} MB"
        if self._named:
            return "did not print a JSON object or name=value pairs on its last line"
        cause = "did not print a number on its last line"
        if read_outputs(line):
            cause += "; to optimise one of its outputs, give --objective"
        return cause

    def close(self) -> None:
        self._processes.close()
