"""`--progress` and `--report`: tell of a run while it goes on."""

import math
from pathlib import Path
from time import monotonic

from gravitate._api.progress import ProgressLines
from gravitate._base.checks import warn
from gravitate._explain.explanation import Explanation
from gravitate._run.results.result import Result
from gravitate._run.run import Run

#: The page is first written after so many seconds, and then at most this often.
FIRST_PAGE_SECONDS, _PAGE_SECONDS = 1.0, 10.0
#: It is written less often if that would take more than this share of the time.
_MOST_SHARE = 0.05


class Watch:
    def __init__(self, title: str, has_lines: bool, page: Path | None) -> None:
        self._title, self._page = title, page
        self._lines = ProgressLines(title, first_after=0) if has_lines else None
        self._due = monotonic() + FIRST_PAGE_SECONDS if page else math.inf
        self._shown = 0

    def __call__(self, run: Run, share: float, note: str) -> None:
        if self._lines and run.evaluated:
            self._lines(share, note)
        if (start := monotonic()) >= self._due and run.evaluated > self._shown:
            self.write_page(run.result())
            self._shown = run.evaluated
            self._due = start + max(_PAGE_SECONDS, (monotonic() - start) / _MOST_SHARE)

    def write_page(self, result: Result) -> None:
        """Write the page, if there is to be one. A failure only warns, as the run matters more."""
        try:
            if self._page:
                Explanation(result, self._title).save(self._page)
        except Exception as error:
            warn(f"{self._page} was not written: {error}")
