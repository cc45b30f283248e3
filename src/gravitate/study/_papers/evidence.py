"""What a paper prints, the runs of its plan, and the kinds of exhibit that several papers share."""

import csv
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from matplotlib.figure import Figure

from gravitate._base.types import Array
from gravitate.study import _statistics as statistics
from gravitate.study._report.drawing import looks, one_panel
from gravitate.study._report.figures import draw_curves
from gravitate.study._report.tables import Table
from gravitate.study._samples import Experiment, Row

#: Figures, each with a word or two that tells it from the others.
Figures: TypeAlias = "Iterable[tuple[str, Figure]]"
Maker: TypeAlias = "Callable[[Evidence], Table | Figures]"

SKETCH = "It is a sketch, and reports no measurement."
DEFINITIONS = "It holds definitions, and reports no measurement."


class ResultsTable(NamedTuple):
    """A table whose published figures we hold. Each gets a measured one, and a verdict."""

    #: The experiments of the plan that measure it.
    experiments: list[str]
    #: Whether it holds objective values, not errors.
    of_values: bool = False
    #: The statistics that it has besides those whose published figures we hold.
    more: Sequence[str] = ()
    #: The numbers of its functions, if we hold no figure for some of them.
    functions: Collection[int] = ()
    #: Whether a run that misses the target counts in the mean evaluations, at its whole budget.
    counts_misses: bool = False


@dataclass(frozen=True)
class Paper:
    name: str
    citation: str
    #: Our label for the method that it proposes.
    subject: str
    #: By its number: what a table or figure holds, and how it is made. A sentence says instead
    #: where it stands or why it cannot be made. An experiment of our own has the number "".
    exhibits: "dict[str, tuple[str, ResultsTable | Maker | str]]"
    #: Our labels for a published algorithm, where they are not its name in lower case.
    labels: dict[str, list[str]]
    notes: Sequence[str] = ()

    def labels_of(self, algorithm: str) -> list[str]:
        return self.labels.get(algorithm, [algorithm.lower()])


def published_rows(name: str) -> list[list[str]]:
    """Return the rows of a file in the folder `published`, without its header."""
    with (Path(__file__).parents[1] / "published" / f"{name}.csv").open() as file:
        return [*csv.reader(file)][1:]


@dataclass(frozen=True)
class Evidence:
    """The runs of a paper's plan."""

    paper: Paper
    experiments: dict[str, Experiment]
    #: The experiment and the problem of each case whose budget was cut.
    shortened: set[tuple[str, str]]

    def joined(self, *names: str) -> Experiment:
        """Return these experiments as one. A method that is in several counts in the first."""
        parts = [self.experiments[name] for name in names if name in self.experiments]
        rows: dict[tuple[str, int], Row] = {}
        for row in (row for part in parts for row in part.rows):
            samples = rows.setdefault((row.problem, row.dim), replace(row, samples={})).samples
            samples |= row.samples | samples
        methods = dict.fromkeys(method for part in parts for method in part.methods)
        return Experiment(" and ".join(names), [*methods], [*rows.values()])

    def rows(self, *names: str) -> list[Row]:
        """Return the rows of these experiments that have a finished run."""
        return [row for row in self.joined(*names).rows if row.finished]


def function_of(row: Row) -> str:
    """Return the problem's number in its suite, such as f3."""
    return row.problem.split()[0].rpartition("/")[2]


def lines(title: str, ylabel: str, curves: dict[str, Array]) -> Figure:
    """Draw values that start at the first iteration."""
    figure, axes = one_panel(title, "Iterations", ylabel)
    for label, look in looks([*curves]).items():
        axes.plot(range(1, len(curves[label]) + 1), curves[label], **look.line(label))
    return figure


def mean_curves(
    experiments: Sequence[str],
    functions: str,
    methods: Sequence[str] = (),
    by_iterations: bool = False,
) -> Maker:
    """Return a maker of the mean error's curves on these functions, of all methods or some."""

    def make(evidence: Evidence) -> Figures:
        styles = looks(methods or evidence.joined(*experiments).methods)
        for row in evidence.rows(*experiments):
            row = replace(row, samples={m: row.samples[m] for m in styles if m in row.samples})
            if function_of(row) in functions.split() and row.finished:
                counted = "Iterations" if by_iterations else "Evaluations"
                figure, axes = one_panel(row.title, counted, "Mean error")
                draw_curves(axes, row, styles, "mean", by_iterations)
                yield f"({function_of(row)}, D = {row.dim})", figure

    return make


def rank_sum_sign(first: Array, second: Array) -> str:
    """Return + if the first is lower by a rank-sum test at 5 %, - if higher, or else =.

    There is no sign if the runs are too few for any difference to be significant.
    """
    if not (test := statistics.rank_sum(first, second)):
        return ""
    if test[0] < statistics.ALPHA:
        return "+" if test[1] else "-"
    return "=" if statistics.can_differ(first, second, family=1) else ""


def sign(row: Row, subject: str, other: str) -> str:
    return "" if other == subject else rank_sum_sign(row.standings(subject), row.standings(other))


def count_signs(signs: Iterable[str]) -> str | None:
    """Return the counts of +, = and -, as in 13 / 0 / 1."""
    counts = [*map([*signs].count, "+=-")]
    return " / ".join(map(str, counts)) if any(counts) else None


def tally(rows: list[Row], subject: str, other: str) -> str | None:
    """Count the rows on which the subject is better than the other method, the same and worse."""
    return count_signs(sign(row, subject, other) for row in rows)
