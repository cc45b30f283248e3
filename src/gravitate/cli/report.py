"""`gravitate report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def report(
    study: Annotated[Path, Argument(help="The file that `gravitate study` wrote.")],
    out: Annotated[
        Path | None, Option(help="The folder for the page and its tables; STUDY-report.")
    ] = None,
    baseline: Annotated[
        str | None, Option(help="The method to test the others against; the first.")
    ] = None,
    floor: Annotated[float, Option(help="Count smaller errors as 0.")] = 0.0,
    curves: Annotated[
        str, Option(help="median: each curve is the median run, with quartiles. Or mean.")
    ] = "median",
    export: Annotated[
        str | None, Option(help="ioh: also write the curves in IOHprofiler's format.")
    ] = None,
) -> None:
    """Write a study's tables, tests and figures as HTML, CSV, LaTeX and PDF."""
    import gravitate.study

    print(
        gravitate.study.report(
            study, out, baseline=baseline, floor=floor, curves=curves, export=export
        )
    )
