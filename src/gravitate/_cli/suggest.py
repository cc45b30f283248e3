"""`gravitate suggest`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gravitate._cli.shared import (
    PAGE_START,
    Config,
    Json,
    Limit,
    Report,
    Seed,
    Var,
    When,
    check_earlier_output,
    check_outputs,
    reader_may_leave,
)

_MOST_SUGGESTIONS = 500


def suggest(
    sheet: Annotated[Path, Argument(help="A CSV or xlsx file. It is made if it is missing.")],
    var: Var = None,
    when: When = None,
    objective: Annotated[
        list[str] | None,
        Option(help="The column to minimise, or yield:max. Give several for their trade-offs."),
    ] = None,
    limit: Limit = None,
    count: Annotated[
        int,
        Option("-n", min=0, max=_MOST_SUGGESTIONS, help="The rows to add. With 0, it only reads."),
    ] = 1,
    max_evals: Annotated[int | None, Option(min=1, help="The experiments planned in all.")] = None,
    exact: Annotated[bool, Option("--exact", help="The results have no noise.")] = False,
    seed: Seed = None,
    report: Report = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Add the next experiments to a sheet, and show the best settings so far."""
    from gravitate._api.typed_arguments import parse_limits, parse_objectives
    from gravitate._cli import suggestions
    from gravitate._cli.campaign import Campaign
    from gravitate._cli.printing import print_front
    from gravitate._explain.explanation import Explanation
    from gravitate._files.sheets import storage
    from gravitate._files.sheets.experiments import read_experiments
    from gravitate._run.result import Front

    aims, limits = parse_objectives(objective), parse_limits(limit)
    outputs = [*aims | limits]
    domain = suggestions.read_domain(var, when, aims, limits)
    names = domain.names or []
    if count:
        storage.check_not_in_use(sheet)
        check_outputs(sheet)
    check_outputs(report, inputs=[sheet, config])
    check_earlier_output(report, PAGE_START)
    table = storage.parse_sheet(sheet, data := storage.read_file(sheet), names, outputs)
    done = read_experiments(table, domain)
    campaign = Campaign(domain, done, outputs, aims, limits, max_evals, not exact, seed)
    room = count if max_evals is None else min(count, max(max_evals - done.total, 0))
    rows = campaign.suggest(room)
    result, expected = campaign.conclusions(rows)
    points: list[Any] = [*domain.points(rows)]
    if len(rows):
        places = dict(zip(names, table.places, strict=False))
        added = [{places[name]: value for name, value in point.items()} for point in points]
        storage.write_file(sheet, table.with_rows(added), was=data)
    ending = ""
    if len(rows) < room:
        ending = "Every setting is in the sheet."
    elif room < count:
        ending = f"That is all of the {max_evals} planned experiments. For more, raise --max-evals."
    with reader_may_leave():
        if as_json:
            message = f"{result.message} {ending}".strip()
            suggestions.print_as_json(points, expected, {**result, "message": message})
        else:
            if points:
                print(f"Added to {sheet}:")
                suggestions.print_points(points, expected, names)
                print()
            print(*filter(None, [ending, result.message]), sep="\n\n")
            if isinstance(result, Front):
                print_front(result, aims, names)
            else:
                suggestions.print_best_settings(result, campaign.best_measured(), *aims.popitem())
    if report:
        Explanation(result, sheet.stem).save(report)
