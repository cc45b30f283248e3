"""Zhang et al.'s Table IX, which prints ranks and signs in place of errors, beside ours."""

import csv
from collections import Counter, defaultdict

from gravitate.study import _statistics as statistics
from gravitate.study._papers.exhibits import sign
from gravitate.study._papers.published import FOLDER
from gravitate.study._report.tables import Cell, Table
from gravitate.study._samples import Experiment, Row

_SUBJECT = "dnlgsa"
#: Our labels for each algorithm. The first is the one that the others are ranked with.
_LABELS = {
    "DE/BBO": ["debbo"],
    "DSA": ["dsa", "dsa(factor=3)"],
    "CS": ["cs", "cs(alpha=1)"],
    "CMA-ES": ["pycma"],
}
_WORDS = {"+": "DNLGSA better", "=": "neither", "-": "DNLGSA worse"}
_NOTE = (
    "Ranks are by mean error, and equal errors share one, as printed. Signs count where DNLGSA is "
    "significantly better, neither, or worse, by a rank-sum test at 5 %. Both sides cover the {} "
    "functions that were run on official data at the full budget, and the algorithms that ran."
)


def compare_ranks(experiment: Experiment, shortened: set[tuple[str, str]]) -> list[Table]:
    """Return the sums, and each function's ranks."""
    with (FOLDER / "zhang2018-ranks.csv").open(newline="") as file:
        printed = {(row["function"], row["algorithm"]): row for row in csv.DictReader(file)}
    labels = {name: _LABELS.get(name, [name.lower()]) for _, name in printed}
    labels = {name: own for name, own in labels.items() if own[0] in experiment.methods}
    rows = [
        row
        for row in experiment.rows
        if "unofficial" not in row.problem
        and (experiment.name, row.problem) not in shortened
        and all(row.sample(label) for own in labels.values() for label in own)
    ]
    header = ["Published rank", "Measured rank", "Published sign", "Measured sign"]
    details = Table("table-ix", "Table IX by function", "", ["Function", "Method", *header])
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for row in rows:
        function = row.problem.rpartition("/")[2]
        theirs = {name: float(printed[function, name]["rank"]) for name in labels}
        ours = {name: _mean(row, own[0]) for name, own in labels.items()}
        for name, own in labels.items():
            for label in own:
                ranks = _rank(theirs, name), _rank(ours | {name: _mean(row, label)}, name)
                if len(labels) == len({name for _, name in printed}):  # Some printed ties skip one.
                    ranks = int(theirs[name]), ranks[1]
                signs = printed[function, name]["sign"], sign(row, _SUBJECT, label)
                details.rows.append([function, label, *ranks, *map(_WORDS.get, signs)])
                totals[label].update(published=ranks[0], measured=ranks[1])
                totals[label].update([f"published {signs[0]}", f"measured {signs[1]}"])
    details.folded, sides = True, ("published", "measured")
    sums: list[list[Cell]] = [
        [label, *(total[side] for side in sides), *(_tally(total, side) for side in sides)]
        for label, total in totals.items()
    ]
    header = [
        "Method",
        "Published rank sum",
        "Measured rank sum",
        "Published signs",
        "Measured signs",
    ]
    return [
        Table("table-ix-sums", "Table IX", _NOTE.format(len(rows)), header, sums, keys=1),
        details,
    ]


def _mean(row: Row, label: str) -> float:
    return statistics.mean(row.samples[label].scores) or 0.0


def _rank(values: dict[str, float], name: str) -> int:
    return 1 + len({value for value in values.values() if value < values[name]})


def _tally(total: Counter[str], side: str) -> str | None:
    counts = [total[f"{side} {each}"] for each in "+=-"]
    return " / ".join(map(str, counts)) if any(counts) else None
