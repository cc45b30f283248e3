"""`gravitate reproduce`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gravitate._cli.shared import Scheduler, Workers, open_workers


def reproduce(
    paper: Annotated[str, Argument(help="gu2013, sun2016, bansal2018, zhang2018 or giladi2020.")],
    runs: Annotated[int | None, Option(help="Runs for each cell, in place of the paper's.")] = None,
    quick: Annotated[
        bool,
        Option("--quick", help="2 runs, 3 problems an experiment, 100,000 evaluations at most."),
    ] = False,
    dim: Annotated[int | None, Option(help="Only the problems of this dimension.")] = None,
    data: Annotated[
        Path | None,
        Option(
            "--data", "--data-dir", help="Sonar's file for gu2013; CEC 2015's folder for zhang2018."
        ),
    ] = None,
    out: Annotated[Path | None, Option(help="The folder for the study and report; PAPER.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Rerun a paper, and put its figures beside the measured ones. It resumes if stopped."""
    from gravitate.study._api import require_reporting

    require_reporting()
    from gravitate.study._papers.reproduce import reproduce_paper

    with open_workers(workers, scheduler, default=-1) as pool:
        page, tables = reproduce_paper(
            paper, out or Path(paper.lower()), runs, quick, dim, data, pool, progress=True
        )
    for table in tables:
        print(table.to_text(), end="\n\n")
    print(page)
