"""`gravitate report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gravitate._cli.shared import check_outputs


def report(
    study: Annotated[
        Path, Argument(help="The file that `gravitate study` wrote, or a checkpoint.")
    ],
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
    """Write a study's tables, tests and figures, or the page that explains a run's checkpoint."""
    import gravitate.study
    from gravitate._files.checkpoints.inspection import is_checkpoint

    options = {"baseline": baseline, "floor": floor, "curves": curves, "export": export}
    if not is_checkpoint(study):
        print(gravitate.study.report(study, out, **options))  # type: ignore[arg-type]
        return
    from gravitate._explain.explanation import explain

    for name in (name for name, value in options.items() if value not in (None, 0, "median")):
        raise ValueError(f"--{name} is for a study, and {study} is the checkpoint of one run.")
    found, page = explain(study), out or study.with_name(f"{study.stem}-report")
    page = page if page.suffix == ".html" and not page.is_dir() else page / "report.html"
    page.parent.mkdir(parents=True, exist_ok=True)
    check_outputs(page, inputs=[study])
    print(found.save(page))
