"""Options and output that several commands share."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Option

Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Seed = Annotated[int | None, Option(help="Makes the result repeatable.")]
Workers = Annotated[int | None, Option(help="The count of local workers; -1 for all cores.")]
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler to work on.")]
Var = Annotated[
    list[str] | None,
    Option(
        help="A named variable: rate=0:1, gap=0:2:0.05, rate=1e-5:1:log, depth=1:8:int, kind=a,b "
        "or fit=S,M,L:ordered."
    ),
]
When = Annotated[
    list[str] | None,
    Option(help="A variable that exists only under some options: gamma:kernel=rbf,poly."),
]
Limit = Annotated[
    list[str] | None,
    Option(help="A limit on an output: 'stress<=250', 'gap>=0.1' or 'balance=0'."),
]
Config = Annotated[
    Path | None, Option(help="A TOML file whose keys are these flags. Flags override it.")
]
Report = Annotated[Path | None, Option(help="Write a page that explains the answer to this file.")]
DataDir = Annotated[Path | None, Option(help="The folder of the official CEC 2015 data.")]
#: How the page of `--report` starts.
PAGE_START = "<!DOCTYPE html>"


@contextmanager
def reader_may_leave() -> Iterator[None]:
    """A pipe that closes early, as with `| head`, must not cost the files still to come."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def print_json(fields: Mapping[str, Any]) -> None:
    """Print strict JSON, in which NaN and the infinities are null."""
    print(json.dumps(_plain(fields), allow_nan=False))


def _plain(value: object) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else repr(value)


def check_outputs(*paths: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse files that cannot be written or are inputs, now and not when the work is done."""
    given, read = [*filter(None, paths)], [*filter(None, inputs)]
    for index, path in enumerate(given):
        if path.is_dir() or not path.parent.is_dir():
            cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
            raise ValueError(f"Cannot write {path}: {cause}.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"Cannot write {path}: permission denied.")
        if any(_is_same_file(path, other) for other in given[:index]):
            raise ValueError(f"{path} is named for two different files.")
        if any(_is_same_file(path, other) for other in read):
            raise ValueError(f"The command would overwrite {path}, which is one of its inputs.")


def _is_same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return path.resolve() == other.resolve()


def check_earlier_output(path: Path | None, start: str) -> None:
    """Refuse to replace a file unless it starts as an earlier output would, with this pattern.

    A function or a program may read any file, so the command cannot list all its inputs.
    """
    if path is not None and path.is_file() and path.stat().st_size:
        with path.open(encoding="utf-8", errors="replace") as file:
            if not re.match(start, file.read(1 << 20)):
                raise ValueError(
                    f"The command would overwrite {path}, which is no earlier output of its kind. "
                    "Give another name, or delete that file."
                )


@contextmanager
def open_workers(workers: int | None, scheduler: str | None, default: int) -> Iterator[Any]:
    """Yield a count of local workers, or a client of the Dask scheduler."""
    from gravitate._base.checks import require
    from gravitate._evaluate.workers import worker_count

    if scheduler is None:
        yield worker_count(default if workers is None else workers)
        return
    if workers is not None:
        raise ValueError("Give either --workers or --scheduler.")
    try:
        client = require("distributed", "dask").Client(scheduler, timeout=10, set_as_default=False)
    except OSError:
        raise ConnectionError(f"No Dask scheduler answers at {scheduler}.") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {scheduler}.", file=sys.stderr)
        yield client


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Keep what users' code prints, from any language or process, out of the results."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
