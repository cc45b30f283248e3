"""Load a user's objects that are named as `file.py:name`."""

import hashlib
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path
from traceback import extract_tb
from types import CodeType, ModuleType
from typing import Any, Self

from gravitate._base.checks import unknown


def is_reference(text: str) -> bool:
    return re.search(r"\.py(:[\w.]*)?$", text) is not None


def anchored(text: str, folder: Path) -> str:
    """Return a reference with its file found from the folder, and any other text as it is."""
    return str(folder / Path(text).expanduser()) if is_reference(text) else text


def names_in(code: object) -> Iterator[str]:
    """Yield the attributes and globals that code names, in its inner functions too."""
    if isinstance(code, CodeType):
        yield from code.co_names
        for constant in code.co_consts:
            yield from names_in(constant)


@dataclass(frozen=True)
class UserCode:
    """An object in a user's file. It carries the file's text, so a remote worker needs no copy."""

    path: Path
    name: str
    source: str

    @classmethod
    def read(cls, reference: str, folder: Path = Path()) -> Self:
        file, _, name = reference.rpartition(":")
        if not file.endswith(".py") or not name:
            raise ValueError(f"Name an object in the file, as in {reference.rstrip(':')}:name.")
        path = (folder / Path(file).expanduser()).resolve()
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {file}.")
        try:
            return cls(path, name, decode_source(path.read_bytes()))
        except (SyntaxError, UnicodeDecodeError):
            raise ValueError(f"Python cannot decode {file}: save it as UTF-8.") from None

    def load(self) -> Any:
        """Run the file, once in each process, and return the object."""
        found: Any = self._module()
        for part in self.name.split("."):
            if not hasattr(found, part):
                public = [name for name in dir(found) if not name.startswith("_")]
                raise ValueError(f"{self.path.name}: {unknown('name', part, public)}")
            found = getattr(found, part)
        return found

    def _module(self) -> ModuleType:
        digest = hashlib.sha256(f"{self.path}\n{self.source}".encode()).hexdigest()
        name = f"_gravitate_user_{digest[:16]}"
        if name not in sys.modules:
            if str(self.path.parent) not in sys.path:  # For the modules that lie beside it.
                sys.path.append(str(self.path.parent))
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(self.path)
            try:
                exec(compile(self.source, self.path, "exec", dont_inherit=True), vars(module))
            except BaseException as error:
                del sys.modules[name]
                if not isinstance(error, Exception):
                    raise
                place = ""
                for frame in extract_tb(error.__traceback__):
                    if frame.filename == module.__file__:
                        place = f" (line {frame.lineno})"
                raise ValueError(
                    f"Cannot load {self.path.name}: {type(error).__name__}: {error}{place}"
                ) from error
        return sys.modules[name]


class UserFunction:
    """A function from a file, which travels to workers as the file's text."""

    def __init__(self, code: UserCode) -> None:
        self._code, self.__wrapped__ = code, code.load()
        if not callable(self.__wrapped__):
            raise ValueError(f"{code.name} in {code.path.name} is not a function.")
        self.takes_batches = getattr(self.__wrapped__, "takes_batches", False)

    def __call__(self, *args: object) -> Any:
        return self.__wrapped__(*args)

    def __reduce__(self) -> tuple[Any, ...]:
        return UserFunction, (self._code,)
