"""The tables and figures of Bansal, Joshi and Nagar (2018)."""

import warnings
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gravitate import problems
from gravitate._api.minimize import minimize
from gravitate._base.types import Array
from gravitate.methods import FVGGSA, GSA, ScaleWarning, Search, Swarm
from gravitate.study._papers.evidence import (
    DEFINITIONS,
    SKETCH,
    Evidence,
    Figures,
    Paper,
    ResultsTable,
    count_signs,
    function_of,
    lines,
    mean_curves,
    sign,
)
from gravitate.study._report.drawing import looks, mark_counts, one_panel
from gravitate.study._report.figures import draw_boxes
from gravitate.study._report.tables import Cell, Table

_FVGGSA, _MAX_EVALS = FVGGSA(iterations=5000), 200_000
#: With `iterations`, G does not depend on the rest of the search.
_SEARCH = Search(np.zeros(1), np.ones(1), np.random.default_rng(0), _MAX_EVALS, np.empty((0, 1)))
_OTHERS = ("gsa", "cgsa(map=8)", "cgsa(map=9)", "bbo")
_SHIFTED = ResultsTable(["Test bed 2", "Test bed 2, 500 iterations, clipped"], of_values=True)


@cache
def _schedules() -> Any:
    """Return G by iteration: GSA's, G' of Eq. 11, and the fittest and the least fit agent's."""
    x, rows = np.zeros((2, 1)), []
    swarm = Swarm(x, x, np.array([0, 1e300]), x[0])
    methods: Any = GSA(iterations=5000), replace(_FVGGSA, c=2), _FVGGSA
    for swarm.iteration in range(1, 5001):
        plain, phases, new = (method.gravity(swarm, _SEARCH) for method in methods)
        rows.append([plain, phases[0, 0], *new[:, 0]])  # With c = 2, the fittest agent has G'.
    return np.transpose(rows)


def _gravity_figure(title: str, curves: dict[str, Array]) -> Figure:
    figure = lines(title, "G", curves)
    (axes,) = figure.axes
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    return figure


def schedules(_: Evidence) -> Figures:
    plain, phases = _schedules()[:2]
    yield (
        "",
        _gravity_figure("The two schedules", {"G, of GSA": plain, "G', in five phases": phases}),
    )


def range_of_gravity(_: Evidence) -> Figures:
    phases, fittest, least_fit = _schedules()[1:]
    curves = {"G new, least fit": least_fit, "G'": phases, "G new, fittest": fittest}
    yield "", _gravity_figure("The range of an agent's G", curves)


def one_agents_gravity(_: Evidence) -> Figures:
    own: list[float] = []
    for function in ("f3", "f17", "f18", "f21", "f22", "f23"):
        problem: Any = problems.get(f"bansal2018/{function}")
        own.clear()
        with warnings.catch_warnings(action="ignore", category=ScaleWarning):
            minimize(
                problem,
                problem.bounds,
                _FVGGSA,
                max_evals=_MAX_EVALS,
                target=problem.optimum + problem.acceptable_error,
                seed=0,
                callback=lambda result: own.append(_FVGGSA.gravity(result.swarm, _SEARCH)[0, 0]),
            )
        curves = {"G new, of one agent in one run": own, "G, of GSA": _schedules()[0, : len(own)]}
        yield f"({function})", _gravity_figure(f"{problem.name}, D = {problem.dim}", curves)


def signs(evidence: Evidence) -> Table:
    note = (
        "FVGGSA needs significantly fewer evaluations (+), more (-) or neither (=), by a rank-sum "
        "test at 5 %. Runs that missed the target come last, by their errors. A question mark "
        "means too few runs. DBBO is not built, and all its published signs are +."
    )
    header = [f"{other}: {source}" for other in _OTHERS for source in ("published", "measured")]
    table = Table("", "", note, ["Function", *header], keys=1)
    for row in evidence.rows("Test bed 1"):
        cells: list[Cell] = [function := function_of(row)]
        for other in _OTHERS:
            published = "=" if (function, other) == ("f14", "gsa") else "+"
            cells += published, sign(row, "fvggsa", other) or "?"
        table.rows.append(cells)
    columns = [*zip(*table.rows, strict=True)][1:]
    table.footer.append(["+ / = / -", *(count_signs(map(str, column)) for column in columns)])
    return table


def boxes_of_evaluations(evidence: Evidence) -> Figures:
    methods = ("fvggsa", *_OTHERS)
    if rows := [row for row in evidence.rows("Test bed 1") if all(map(row.sample, methods))]:
        means = {m: np.array([r.evaluations_needed(m).mean() for r in rows]) for m in methods}
        figure, axes = one_panel(f"Test bed 1: {len(rows)} functions", "", "Mean evaluations")
        draw_boxes(axes, means, looks(methods), width=3.6)
        mark_counts(axes.yaxis)
        yield "", figure


PAPER = Paper(
    "bansal2018",
    "Bansal, Joshi and Nagar (2018), Fitness varying gravitational constant in GSA",
    "fvggsa",
    {
        "Table 1": ("The constants of the phases", DEFINITIONS),
        "Tables 2 and 3": ("The test functions", DEFINITIONS),
        "Table 4": ("Results on test bed 1", ResultsTable(["Test bed 1"], counts_misses=True)),
        "Table 5": ("Tests of the evaluations needed", signs),
        "Table 6": ("Results on test bed 2", _SHIFTED),
        "Table 7": ("Results on test bed 2, continued", _SHIFTED),
        "Fig. 1": ("G against G'", schedules),
        "Fig. 2": ("The new G against G'", range_of_gravity),
        "Fig. 3": ("An agent's G in a run", one_agents_gravity),
        "Fig. 4": ("A flow chart", SKETCH),
        "Fig. 5": ("Box plots of the mean evaluations", boxes_of_evaluations),
        "Fig. 6": ("Mean curves", mean_curves(["Test bed 1"], "f1 f3 f7 f11 f14 f21")),
        "Fig. 7": (
            "Mean curves on test bed 2",
            mean_curves(["Test bed 2"], "f1 f2 f7 f10", ["fvggsa", "gsa", "cgsa(map=9)"]),
        ),
    },
    labels={f"CGSA{number}": [f"cgsa(map={number})"] for number in range(1, 11)},
    notes=(
        "The paper does not give the shift of f17 and f18, so ours is seeded. Its f19 is taken "
        "with whole numbers of teeth, and f16 with the threshold 1e-6 that its errors imply.",
    ),
)
