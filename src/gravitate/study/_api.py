"""The public functions. They import pandas and Matplotlib late, as workers need neither."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gravitate._base.checks import check_keys, require

if TYPE_CHECKING:
    import pandas as pd

    from gravitate._evaluate.parallel import WorkersLike

PathLike = str | os.PathLike[str]


def run(
    plan: Mapping[str, Any] | PathLike,
    out: PathLike,
    *,
    workers: "WorkersLike" = 1,
    progress: bool = False,
) -> None:
    """Make the runs of a plan that the SQLite file `out` does not hold yet.

    `plan` is a TOML file, a dict with the same keys, or the name of a ready plan. A dict may also
    hold method settings, optimiser functions and `Problem` objects. `workers` is as in `minimize`.

    Examples
    --------
    >>> run("bias-audit", "audit.db", workers=-1)  # doctest: +SKIP
    """
    from gravitate.study._plan import read_plan
    from gravitate.study._runner import run_plan

    run_plan(read_plan(plan), Path(out), workers, progress)


def load(path: PathLike, *, curves: bool = False) -> "pd.DataFrame":
    """Return a study as a pandas frame with a row for each run.

    With `curves`, `curve` is an array of the best error, or value if the optimum is unknown, at
    each count in `curve_evals`. It is infinite until the first batch's best point. `diversity`
    has a swarm's spread at the same counts.

    Examples
    --------
    >>> load("audit.db").groupby(["problem", "method"]).error.median()  # doctest: +SKIP
    """
    require("pandas", "study")
    from gravitate.study._results import Results

    results = Results(Path(path))
    return results.with_curves() if curves else results.runs


def report(
    path: PathLike,
    out: PathLike | None = None,
    *,
    baseline: str | None = None,
    floor: float = 0.0,
    curves: str = "median",
    export: str | None = None,
) -> Path:
    """Write an HTML page, `paper.tex` and each table and figure to `out`. Return the page.

    Each method is tested against `baseline`, by default the first. Errors below `floor` count as 0.
    `curves` is "median", for the median run and the quartiles, or "mean".
    With ``export="ioh"``, its folder `ioh` gets the curves in IOHprofiler's format.

    Examples
    --------
    >>> report("audit.db")  # doctest: +SKIP
    PosixPath('audit-report/report.html')
    """
    if export is not None:
        check_keys("export", [export], ["ioh"])
    check_keys("curves", [curves], ["median", "mean"])
    require_reporting()
    from gravitate.study._report.ioh import write_ioh
    from gravitate.study._report.page import write_report
    from gravitate.study._results import Results

    path = Path(path)
    folder = path.with_name(f"{path.stem}-report") if out is None else Path(out)
    results = Results(path)
    page = write_report(results, folder, path.stem, baseline, floor, curves)
    if export:
        write_ioh(results, folder / "ioh")
    return page


def reproduce(
    paper: str,
    out: PathLike | None = None,
    *,
    runs: int | None = None,
    quick: bool = False,
    dim: int | None = None,
    data: PathLike | None = None,
    workers: "WorkersLike" = 1,
    progress: bool = False,
) -> Path:
    """Run a paper's protocol in the folder `out`, and report its figures beside the measured ones.

    `runs`, `quick` and `dim` shorten it. `data` is the Sonar file for gu2013, or the folder of the
    CEC 2015 data for zhang2018. Return the page.

    Examples
    --------
    >>> reproduce("gu2013", runs=10, workers=-1)  # doctest: +SKIP
    PosixPath('gu2013/report.html')
    """
    require_reporting()
    from gravitate.study._papers.reproduce import reproduce_paper

    folder, source = Path(out or paper.lower()), None if data is None else Path(data)
    return reproduce_paper(paper, folder, runs, quick, dim, source, workers, progress)[0]


def require_reporting() -> None:
    for module in ("pandas", "matplotlib"):
        require(module, "study")
