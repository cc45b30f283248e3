"""A paper's tables and figures under its own numbers, and the kinds that several papers share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from matplotlib import rc_context
from matplotlib.figure import Figure

from gravitate._files.decoding import slug
from gravitate.study import _statistics as statistics
from gravitate.study._report.drawing import STYLE, looks, one_panel, picture
from gravitate.study._report.problem_figures import draw_curves
from gravitate.study._report.sections import Section
from gravitate.study._report.tables import Table
from gravitate.study._samples import Experiment, Row


@dataclass(frozen=True)
class Evidence:
    """The runs of a paper's plan."""

    paper: str
    experiments: dict[str, Experiment]
    #: The experiment and the problem of each case whose budget was cut.
    shortened: set[tuple[str, str]]

    def joined(self, *names: str) -> Experiment:
        """Return these experiments as one. A method that is in several counts in the first."""
        parts = [self.experiments[name] for name in names if name in self.experiments]
        rows: dict[tuple[str, int], Row] = {}
        for row in (row for part in parts for row in part.rows):
            samples = rows.setdefault((row.problem, row.dim), replace(row, samples={})).samples
            samples |= {m: each for m, each in row.samples.items() if m not in samples}
        methods = dict.fromkeys(method for part in parts for method in part.methods)
        return Experiment(" and ".join(names), [*methods], [*rows.values()])

    def rows(self, *names: str) -> list[Row]:
        """Return the rows of these experiments that have a finished run."""
        return [row for row in self.joined(*names).rows if row.finished]


#: Yields a table, or figures with a word or two that tells each from the others.
Maker: TypeAlias = Callable[[Evidence], Iterable[Table | tuple[str, Figure]]]


class Exhibit(NamedTuple):
    #: It is empty for an experiment of our own.
    number: str
    content: str
    #: How it is made, or else where it stands or why it cannot be made.
    source: Maker | str


SKETCH = "It is a sketch, and reports no measurement."
DEFINITIONS = "It holds definitions, and reports no measurement."


def exhibits_section(exhibits: Sequence[Exhibit], evidence: Evidence) -> Section:
    """Return a list of the paper's tables and figures, followed by those that the runs give."""
    index = Table("contents", "The paper's tables and figures", "", ["Number", "Content", "Here"])
    section = Section("By the paper's numbers", tables=[index], prefix="")
    if evidence.shortened:
        section.notes.append("Some budgets were cut, so these figures are not those of the paper.")
    for number, content, source in exhibits:
        files, label = [], slug(number.split()[-1] if number else content.split(",")[0])
        title = f"Paper's {number}: {content}" if number else content
        with rc_context(STYLE):
            for made in () if isinstance(source, str) else source(evidence):
                if not isinstance(made, Table):
                    name, caption = slug(f"{label} {made[0]}"), f"{title} {made[0]}".strip()
                    section.overview.append(picture(name, caption, made[1], False))
                    files.append(f"{section.overview[-1].name}.pdf")
                elif made.rows:
                    section.tables.append(replace(made, name=f"table-{label}", title=title))
                    files.append(f"table-{label}.csv")
        here = f"Below, and in {files[0]}{' and others' * (len(files) > 1)}." if files else source
        missing = "Its runs have not been made. Run it without --quick and --dim."
        index.rows.append([number or None, content, here if isinstance(here, str) else missing])
    return section


def function_of(row: Row) -> str:
    """Return the problem's number in its suite, such as f3."""
    return row.problem.split()[0].rpartition("/")[2]


def mean_curves(
    experiments: Sequence[str],
    functions: str,
    methods: Sequence[str] | None = None,
    by_iterations: bool = False,
) -> Maker:
    """Return a maker of the mean error's curves on these functions, of all methods or some."""

    def make(evidence: Evidence) -> Iterator[tuple[str, Figure]]:
        styles = looks(methods or evidence.joined(*experiments).methods)
        for row in evidence.rows(*experiments):
            row = replace(row, samples={m: row.samples[m] for m in styles if m in row.samples})
            if function_of(row) in functions.split() and row.finished:
                counted = "Iterations" if by_iterations else "Evaluations"
                figure, axes = one_panel(row.title, counted, "Mean error")
                draw_curves(axes, row, styles, "mean", by_iterations)
                yield f"({function_of(row)}, D = {row.dim})", figure

    return make


def sign(row: Row, subject: str, other: str) -> str:
    """Return + if the subject is better by a rank-sum test at 5 %, - if worse, or else =.

    There is no sign if the runs are too few for any difference to be significant.
    """
    pair = row.standings(subject), row.standings(other)
    if other == subject or not (test := statistics.rank_sum(*pair)):
        return ""
    if test[0] < statistics.ALPHA:
        return "+" if test[1] else "-"
    return "=" if statistics.can_differ(*pair, family=1) else ""


def count_signs(signs: Iterable[str]) -> str | None:
    """Return the counts of +, = and -, as in 13 / 0 / 1."""
    counts = [*map([*signs].count, "+=-")]
    return " / ".join(map(str, counts)) if any(counts) else None
