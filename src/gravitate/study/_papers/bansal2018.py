"""The tables and figures of Bansal, Joshi and Nagar (2018)."""

import warnings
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
from gravitate.study._report.problem_figures import draw_boxes
from gravitate.study._report.tables import Cell, Table

_ITERATIONS, _MAX_EVALS = 5000, 200_000
_FVGGSA, _GSA = FVGGSA(iterations=_ITERATIONS), GSA(iterations=_ITERATIONS)
#: With `iterations`, G does not depend on the rest of the search.
_SEARCH = Search(np.zeros(1), np.ones(1), np.random.default_rng(0), _MAX_EVALS, np.empty((0, 1)))
_OTHERS = ("gsa", "cgsa(map=8)", "cgsa(map=9)", "bbo")
_SHIFTED = ResultsTable(["Test bed 2", "Test bed 2, 500 iterations, clipped"], of_values=True)


def _schedule(method: GSA) -> Any:
    """Return two rows with G at each iteration: of the fittest agent, and of the least fit."""
    x = np.zeros((2, 1))
    swarm, rows = Swarm(x, x, np.array([0, 1e300]), x[0]), np.empty((_ITERATIONS, 2))
    for swarm.iteration in range(1, _ITERATIONS + 1):
        rows[swarm.iteration - 1] = np.ravel(method.gravity(swarm, _SEARCH))
    return rows.T


def _phases() -> Any:
    """Return G' of Eq. 11. With c = 2, that is the fittest agent's G."""
    return _schedule(FVGGSA(iterations=_ITERATIONS, c=2))[0]


def _gravity_figure(title: str, curves: dict[str, Array]) -> Figure:
    figure = lines(title, "G", curves)
    (axes,) = figure.axes
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    return figure


def schedules(_: Evidence) -> Figures:
    curves = {"G, of GSA": _schedule(_GSA)[0], "G', in five phases": _phases()}
    yield "", _gravity_figure("The two schedules", curves)


def range_of_gravity(_: Evidence) -> Figures:
    fittest, least_fit = _schedule(_FVGGSA)
    curves = {"G new, least fit": least_fit, "G'": _phases(), "G new, fittest": fittest}
    yield "", _gravity_figure("The range of an agent's G", curves)


def one_agents_gravity(_: Evidence) -> Figures:
    plain = _schedule(_GSA)[0]
    for function in ("f3", "f17", "f18", "f21", "f22", "f23"):
        own = _first_agents_gravity(problem := problems.get(f"bansal2018/{function}"))
        curves = {
            "G new, of one agent in one run": own,
            "G, of GSA": plain[: len(own)],
        }
        yield f"({function})", _gravity_figure(f"{problem.name}, D = {problem.dim}", curves)


def _first_agents_gravity(problem: problems.Problem) -> Array:
    seen: list[float] = []
    with warnings.catch_warnings(action="ignore", category=ScaleWarning):
        minimize(
            problem,
            problem.bounds,
            _FVGGSA,
            max_evals=_MAX_EVALS,
            target=(problem.optimum or 0) + (problem.acceptable_error or 0),
            seed=0,
            callback=lambda result: seen.append(_FVGGSA.gravity(result.swarm, _SEARCH)[0, 0]),
        )
    return np.array(seen)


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
