"""The folder that `--folder` names, which is copied and filled in for each evaluation."""

import errno
import os
import shutil
import stat
import tempfile
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from gravitate._base.checks import check_size, warn
from gravitate._evaluate.slots import Slots, Template

#: A template is filled in anew for each evaluation, so a mesh belongs in a file of its own.
_MAX_TEMPLATE_BYTES = 100_000_000
COPY_PREFIX = "gravitate-copy-"
DISK_FULL = errno.ENOSPC, errno.EDQUOT
#: A special file is a socket, a named pipe or a device, which has no content to copy.
_Kind = Literal["folder", "file", "link", "special"]


@dataclass(frozen=True)
class CaseFolder:
    path: Path
    #: Both are named by their paths within the folder.
    templates: Mapping[str, Template]
    results: tuple[str, ...]

    @classmethod
    def read(cls, path: Path, templates: Sequence[str], results: Sequence[str]) -> Self:
        """Read the templates now, so that a change in mid-run does not change the problem.

        Raise an OSError if any file cannot be read, and warn of what a copy leaves out.
        """
        if not path.is_dir():
            raise ValueError(f"--folder needs a folder to copy, and there is no folder {path}.")
        inputs = {}
        for name in (_within(path, each, "--template") for each in templates):
            if not (path / name).is_file():
                raise ValueError(f"--template names a file of --folder, and {path} has no {name}.")
            check_size(path / name, (path / name).stat().st_size, _MAX_TEMPLATE_BYTES, "bytes")
            inputs[name] = Template.read((path / name).read_bytes())
        outputs = tuple(dict.fromkeys(_within(path, each, "--results") for each in results))
        for name in outputs:
            if name in inputs or (path / name).is_dir():
                kind = "a template" if name in inputs else "a folder"
                raise ValueError(f"--results {name} is {kind}, and not a file that a run writes.")
        special = None
        for kind, source, _ in _entries(path):
            if kind == "file":
                with _copying(source):
                    source.open("rb").close()
            elif kind == "special":
                special = source
        if special:
            warn(
                f"--folder holds sockets, pipes or devices, such as {special}. "
                "Its copies leave them out."
            )
        return cls(path.resolve(), inputs, outputs)

    def copy_to(self, copy: Path, slots: Slots, point: Mapping[str, object]) -> None:
        """Make a copy with the point in its templates, and with no earlier run's results."""
        for kind, source, place in _entries(self.path):
            if str(place) in self.results:
                continue
            with _copying(source):
                if template := self.templates.get(str(place)):
                    filled = slots.fill(template.text, point, is_file=True)
                    (copy / place).write_bytes(filled.encode(template.codec))
                    shutil.copymode(source, copy / place)
                elif kind == "folder":
                    (copy / place).mkdir(exist_ok=True)
                elif kind == "file":
                    shutil.copy2(source, copy / place)
                elif kind == "link":
                    (copy / place).symlink_to(source)


def _within(folder: Path, name: str, flag: str) -> str:
    """Return a file's path from the folder. It may also be given as the folder's own path is."""
    given, root = Path(name), folder.resolve()
    places = [folder / given, *(start / given for start in (folder.parent, Path()))]
    # The file itself may be a link, which a copy replaces. A folder on the way must not lead out.
    places = [Path(os.path.realpath(each.parent), each.name) for each in places]
    inside = [each for each in places if each.is_relative_to(root) and each.name != os.pardir]
    if not inside or inside[0] == root:
        raise ValueError(f"{flag} {name} lies outside the folder {folder}.")
    return str(next((each for each in inside if each.parent.is_dir()), inside[0]).relative_to(root))


def contents(folder: Path) -> Iterator[Path]:
    """Yield the folder, and the files and folders that a copy is made of."""
    return (source for kind, source, _ in _entries(folder) if kind != "link")


def delete_copy(copy: Path) -> None:
    """Delete as much of a copy as possible, including what is read-only."""
    shutil.rmtree(copy, ignore_errors=True)
    left = [copy]
    for path in left:
        with suppress(OSError):
            # Only on Windows does a file's own mode keep it from being deleted.
            if not path.is_symlink() and (path.is_dir() or os.name == "nt"):
                path.chmod(stat.S_IRWXU)
                left += path.iterdir()
    shutil.rmtree(copy, ignore_errors=True)


def _entries(root: Path) -> Iterator[tuple[_Kind, Path, Path]]:
    """Yield what a copy holds: its kind, what to copy or where a link points, and its place there.

    Links are followed where possible, so that a program cannot write through one to the original.
    `shutil.copytree` does that too, but never ends if a link leads back to a folder above it.
    """
    root = root.resolve()
    if not root.is_dir():
        raise FileNotFoundError(f"--folder needs a folder to copy, and {root} is gone.")
    places: dict[Path, Path] = {}
    waiting = deque([(root, Path())])
    while waiting:
        named, place = waiting.popleft()
        with _copying(named):
            path = Path(os.path.realpath(named)) if named.is_symlink() else named
            if path in places:
                yield "link", Path(os.path.relpath(places[path], place.parent)), place
            elif path.is_file():
                yield "file", path, place
            elif path in root.parents or path in named.parents:
                yield "link", path, place
            elif path.is_dir():
                places[path] = place
                yield "folder", path, place
                is_temporary = path.samefile(tempfile.gettempdir())  # The copies are made there.
                for child in path.iterdir():
                    # Links come last, so that a folder is copied under its own name.
                    add = waiting.append if child.is_symlink() else waiting.appendleft
                    if not (is_temporary and child.name.startswith(COPY_PREFIX)):
                        add((child, place / child.name))
            elif not named.is_symlink():
                yield "special", path, place
            elif path.is_relative_to(root):  # The program may yet create it.
                yield "link", Path(os.path.relpath(path, root / place.parent)), place
            else:
                yield "link", path, place


@contextmanager
def _copying(path: Path) -> Iterator[None]:
    """Pass over a file that has vanished since it was listed, and explain any other failure."""
    try:
        yield
    except FileNotFoundError:
        pass
    except OSError as error:
        if error.errno in DISK_FULL:
            raise
        raise OSError(f"--folder cannot copy {path}: {error.strerror or error}.") from None
