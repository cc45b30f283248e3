"""Progress bars, on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic
from typing import Protocol

#: Lines of progress start after this long, and come ever more seldom.
FIRST_LINE_SECONDS, _MOST_SECONDS = 5.0, 60.0


class Show(Protocol):
    def __call__(self, share: float, note: str = "") -> None: ...


@contextmanager
def progress_bar(title: str, visible: bool = True) -> Iterator[Show]:
    """Yield a function that shows the share of the work done, with a note."""
    if not visible:
        yield lambda share, note="": None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        redirect_stdout=sys.stdout.isatty(),  # Or a piped print would land on standard error.
    ) as bar:
        task = bar.add_task(title, total=1.0, note="")
        yield lambda share, note="": bar.update(task, completed=share, note=note)


@contextmanager
def bar_or_lines(title: str, visible: bool) -> Iterator[Show]:
    """As `progress_bar`, but where standard error is a file it gets a line now and then."""
    if not visible or sys.stderr.isatty():
        with progress_bar(title, visible) as show:
            yield show
        return
    yield ProgressLines(title, FIRST_LINE_SECONDS)


class ProgressLines:
    """Writes a line after so many seconds and then ever more seldom, and if so, one at the end."""

    def __init__(self, title: str, first_after: float) -> None:
        self._title, self._start, self._due = title, monotonic(), first_after
        self._last_share: float | None = None

    def __call__(self, share: float, note: str = "") -> None:
        elapsed = monotonic() - self._start
        if elapsed >= self._due or (share == 1 and self._last_share not in (None, 1)):
            self._due = elapsed + min(max(elapsed, FIRST_LINE_SECONDS), _MOST_SECONDS)
            self._last_share, taken = share, timedelta(seconds=round(elapsed))
            line = f"{self._title}: {note or f'{share:.0%}'} after {taken}"
            print(line, file=sys.stderr, flush=True)
