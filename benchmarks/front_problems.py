"""Problems with several objectives, in the unit cube, with their fronts' least and greatest values.

In ZDT and DTLZ the variables that set the distance from the front have their optimum at a random
place, away from the centre and the edges. The others span the front, from edge to edge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pymoo.problems import get_problem
from pymoo.problems.multi import Truss2D, WeldedBeam
from scipy.stats import special_ortho_group


class Problem(NamedTuple):
    dim: int
    #: From rows of points to rows of objectives, and rows of constraints that must not exceed 0.
    evaluate: Callable
    ideal: np.ndarray
    nadir: np.ndarray


def _off_centre(rng, count):
    return 0.5 + rng.choice([-1, 1], count) * rng.uniform(0.1, 0.3, count)


def moved(name, seed):
    """A ZDT problem, or a DTLZ problem with three objectives."""
    is_zdt = name.startswith("zdt")
    dim = {"dtlz1": 7, "dtlz7": 22}.get(name, 12)
    source = get_problem(name) if is_zdt else get_problem(name, n_var=dim, n_obj=3)
    first = source.n_obj - 1
    optimum = _off_centre(np.random.default_rng(seed), source.n_var - first)
    at_edge = name in ("zdt1", "zdt2", "zdt3", "zdt6", "dtlz6", "dtlz7")

    def evaluate(x):
        away = x[:, first:] - optimum
        unit = np.hstack([x[:, :first], abs(away) if at_edge else 0.5 + away])
        return source.evaluate(source.xl + unit * (source.xu - source.xl)), x[:, :0]

    grid = np.linspace(0, 1, 10_000 if is_zdt else 150)
    places = np.reshape(np.meshgrid(*[grid] * first), (first, -1)).T
    values = evaluate(np.hstack([places, np.tile(optimum, (len(places), 1))]))[0]
    return Problem(source.n_var, evaluate, *_extent(values))


def _extent(values):
    from moocore import filter_dominated

    front = filter_dominated(values.round(9))
    return front.min(axis=0), front.max(axis=0)


#: The least and greatest values on each front, rounded from long runs.
_ENGINEERING = {
    "bnh": ([0, 4], [136, 50]),
    "srn": ([10.1, -217.7], [222.9, 2.6]),
    "tnk": ([0.04, 0.04], [1.04, 1.04]),
    "osy": ([-274, 4], [-42, 76]),
    "truss2d": ([0.004, 8433], [0.0514, 100_000]),
    "welded_beam": ([2.38, 0.00044], [36.4, 0.0158]),
    "carside": ([23.6, 3.59, 10.6], [42.8, 4.0, 12.5]),
}


def engineering(name, seed):
    """The constraints shape these fronts, so they stay as they are."""
    source = {"truss2d": Truss2D, "welded_beam": WeldedBeam}.get(name, lambda: get_problem(name))()

    def evaluate(x):
        with np.errstate(all="ignore"):
            found = source.evaluate(source.xl + x * (source.xu - source.xl))
        return [np.nan_to_num(part, nan=1e20, posinf=1e20) for part in found]

    return Problem(source.n_var, evaluate, *np.array(_ENGINEERING[name], float))


def rotated(name, seed):
    """Ten variables, turned at random and scaled over two decades."""
    rng, dim = np.random.default_rng(seed), 10
    count = {"three bowls": 3, "five bowls": 5}.get(name, 2)
    centres = np.array([_off_centre(rng, dim) for _ in range(count)])
    turns = special_ortho_group.rvs(dim, count, rng) * np.logspace(0, 2, dim)[:, None]

    def evaluate(x):
        z = np.einsum("kij,nkj->nki", turns, x[:, None] - centres)
        if name == "ripples":
            return (z**2 + 30 * (1 - np.cos(z))).sum(axis=2), x[:, :0]
        if name == "kinks":
            return abs(z).sum(axis=2), x[:, :0]
        return (z**2).sum(axis=2) ** (0.2 if name == "concave" else 1), x[:, :0]

    return Problem(dim, evaluate, np.zeros(count), evaluate(centres)[0].max(axis=0))


SUITES = {
    "ZDT": (moved, ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"]),
    "DTLZ": (moved, [f"dtlz{k}" for k in range(1, 8)]),
    "Engineering": (engineering, list(_ENGINEERING)),
    "Rotated": (rotated, ["two bowls", "concave", "kinks", "ripples", "three bowls", "five bowls"]),
}
