"""A paper's table of results, with a line of measured figures under each published one."""

from collections.abc import Callable, Iterator

import numpy as np

from gravitate.study import _statistics as statistics
from gravitate.study._papers.catalogue import PAPERS, Paper
from gravitate.study._papers.exhibits import Evidence, Maker, count_signs, function_of, sign
from gravitate.study._papers.published import PublishedFigure, measure, published_figures
from gravitate.study._report.tables import Cell, Table
from gravitate.study._samples import Row, Sample

_NAMES = {
    "mean_error": "mean",
    "std": "deviation",
    "mean_evals": "mean evaluations",
    "min_evals": "least evaluations",
    "success_percent": "success %",
    "successes_of_30": "successes of 30",
    "min_time_s": "least seconds",
    "time_s": "seconds",
}


def _t(subject: Sample, other: Sample) -> float | None:
    return (statistics.t_test(subject.scores, other.scores) or [None])[0]


def _rank_sum_p(subject: Sample, other: Sample) -> float | None:
    return (statistics.rank_sum(subject.scores, other.scores) or [None])[0]


def _signed_rank_p(subject: Sample, other: Sample) -> float:
    """Runs of the same number have the same seed, and make a pair."""
    runs = subject.columns["run"], other.columns["run"]
    _, own, theirs = np.intersect1d(*runs, return_indices=True)
    return statistics.signed_rank(subject.scores[own], other.scores[theirs]).p


#: The tests of the paper's own method against another. Their published values are not kept here.
_TESTS: dict[str, Callable[[Sample, Sample], float | None]] = {
    "t": _t,
    "rank-sum p": _rank_sum_p,
    "signed-rank p": _signed_rank_p,
}


def side_by_side(number: str, *more: str, functions: range | None = None) -> Maker:
    """Return a maker of that table, with `more` statistics than the published ones that we hold.

    By default it has the functions for which we hold a published figure.
    """

    def make(evidence: Evidence) -> Iterator[Table]:
        paper, figures = PAPERS[evidence.paper], published_figures(evidence.paper)
        own = [figure for figure in figures if figure.table == number]
        printed = {(f.function.lower(), int(f.dim), *f[3:5]): float(f.value) for f in own}
        experiment = evidence.joined(*paper.tables[number][1])
        algorithms = {  # Those of the whole paper, as some of a table's cells are illegible.
            label if label in experiment.methods else figure.algorithm: figure.algorithm
            for figure in figures
            for label in paper.labels_of(figure.algorithm)
            if label in experiment.methods or figure.table == number
        }
        header = ["Function", "D", "Statistic", "Source", *algorithms]
        table = Table("", "", _note(paper, number, more), header, folded=True, digits=4, keys=4)
        wanted = {f"f{k}" for k in functions} if functions else {key[0] for key in printed}
        rows = [row for row in experiment.rows if row.finished and function_of(row) in wanted]
        for row in rows:
            for statistic in dict.fromkeys([*(figure.statistic for figure in own), *more]):
                keys = [(function_of(row), row.dim, a, statistic) for a in algorithms.values()]
                figure = PublishedFigure(number, "", "", "", statistic, "")
                lines: dict[str, list[Cell]] = {
                    "published": [*map(printed.get, keys)],
                    "measured": [_measured(row, label, figure, paper) for label in algorithms],
                }
                name = function_of(row) + " (unofficial)" * ("unofficial" in row.problem)
                for source, cells in lines.items():
                    if any(cell is not None for cell in cells):
                        table.rows.append(
                            [name, row.dim, _NAMES.get(statistic, statistic), source, *cells]
                        )
        if "rank-sum p" in more:
            counts = [count_signs(sign(r, paper.subject, m) for r in rows) for m in algorithms]
            table.footer.append(["All", "", "better / same / worse", "measured", *counts])
        yield table

    return make


def _measured(row: Row, label: str, figure: PublishedFigure, paper: Paper) -> Cell:
    if (sample := row.sample(label)) is None:
        return None
    if (test := _TESTS.get(figure.statistic)) is None:
        return measure(figure, sample, paper)
    subject = row.sample(paper.subject)
    return None if subject is None or subject is sample else test(subject, sample)


def _note(paper: Paper, number: str, more: tuple[str, ...]) -> str:
    note = f"The results are {'values' if number in paper.of_values else 'errors'}."
    return note + f" Each test is of {paper.subject} against that method." * bool(
        _TESTS.keys() & more
    )
