"""Copy the folder that `--folder` names, once for each evaluation of a program."""

import errno
import os
import shutil
import stat
import tempfile
from collections import deque
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from gravitate._base.checks import warn

_COPY_PREFIX = "gravitate-copy-"
DISK_FULL = errno.ENOSPC, errno.EDQUOT


class _Kind(Enum):
    FOLDER = auto()
    FILE = auto()
    LINK = auto()
    #: A socket, a named pipe or a device, which has no content to copy.
    SPECIAL = auto()


class _Entry(NamedTuple):
    kind: _Kind
    #: What to copy, or for a link where it points.
    source: Path
    #: Its path within the copy.
    place: Path


def check_template(template: Path) -> None:
    """Raise an OSError if anything in the folder cannot be read, and warn of what is left out."""
    left_out = []
    for entry in _entries(template):
        if entry.kind is _Kind.FILE:
            with _copying(entry.source):
                entry.source.open("rb").close()
        elif entry.kind is _Kind.SPECIAL:
            left_out.append(entry.source)
    if left_out:
        warn(
            f"--folder holds sockets, pipes or devices, such as {left_out[0]}. "
            "Its copies leave them out."
        )


def contents(template: Path) -> Iterator[Path]:
    """Yield the folder, and the files and folders that a copy is made of."""
    yield template.resolve()
    yield from (entry.source for entry in _entries(template) if entry.kind is not _Kind.LINK)


def copy_template(template: Path, left_out: Container[Path] = ()) -> Path:
    """Return a new temporary copy of the folder. Its folders can all be written to."""
    copy = Path(tempfile.mkdtemp(prefix=_COPY_PREFIX))
    try:
        for kind, source, place in _entries(template):
            if place in left_out:
                continue
            with _copying(source):
                if kind is _Kind.FOLDER:
                    (copy / place).mkdir()
                elif kind is _Kind.FILE:
                    shutil.copy2(source, copy / place)
                elif kind is _Kind.LINK:
                    (copy / place).symlink_to(source)
    except BaseException:
        delete_copy(copy)
        raise
    return copy


def delete_copy(copy: Path) -> None:
    """Delete as much of a copy as possible, including what is read-only."""
    shutil.rmtree(copy, ignore_errors=True)
    if not copy.exists():
        return
    _make_writable(copy)
    for parent, folders, files in os.walk(copy):
        # Only on Windows does a file's own mode keep it from being deleted.
        for name in folders + files if os.name == "nt" else folders:
            _make_writable(Path(parent, name))
    shutil.rmtree(copy, ignore_errors=True)


def _make_writable(path: Path) -> None:
    with suppress(OSError):
        if not path.is_symlink():
            path.chmod(stat.S_IRWXU)


def _entries(template: Path) -> Iterator[_Entry]:
    """Yield what a copy holds, with each folder before its content.

    Links are followed where possible, so that a program cannot write through one to the original.
    `shutil.copytree` does that too, but never ends if a link leads back to a folder above it.
    """
    template = template.resolve()
    if not template.is_dir():
        raise FileNotFoundError(f"--folder needs a folder to copy, and {template} is gone.")
    places = {template: Path()}
    waiting = deque([(template, Path())])
    links: deque[tuple[Path, Path]] = deque()
    while waiting or links:
        if waiting:
            path, place = waiting.popleft()
        else:  # Links come last, so that a folder is copied under its own name and not a link's.
            link, place = links.popleft()
            if (target := _link_target(link, place, template, places)) is not None:
                yield _Entry(_Kind.LINK, target, place)
                continue
            path = Path(os.path.realpath(link))
        with _copying(path):
            mode = path.lstat().st_mode
            if stat.S_ISLNK(mode) or (path in places and path != template):
                links.append((path, place))
            elif stat.S_ISDIR(mode):
                waiting.extend((path / name, place / name) for name in _names_in(path))
                places[path] = place
                if path != template:
                    yield _Entry(_Kind.FOLDER, path, place)
            else:
                yield _Entry(_Kind.FILE if stat.S_ISREG(mode) else _Kind.SPECIAL, path, place)


def _link_target(link: Path, place: Path, template: Path, places: dict[Path, Path]) -> Path | None:
    """Return where the copy of a link points, or None if what it leads to is to be copied.

    The link stands at `place` in the copy, and `places` has the folders that are copied already.
    """
    path = Path(os.path.realpath(link))
    if path in places:
        return Path(os.path.relpath(places[path], place.parent))
    if path in template.parents or path in link.parents:
        return path
    with _copying(path):
        if path.is_file() or path.is_dir():
            return None
    if path.is_relative_to(template):  # The program may yet create it.
        return Path(os.path.relpath(path.relative_to(template), place.parent))
    return path


def _names_in(folder: Path) -> list[str]:
    """List a folder. If it is the temporary one, leave out the copies that are made in it."""
    names = os.listdir(folder)
    if folder.samefile(tempfile.gettempdir()):
        return [name for name in names if not name.startswith(_COPY_PREFIX)]
    return names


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
