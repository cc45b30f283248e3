"""Problems and suites by name."""

import os
import re
from collections.abc import Sequence

from gravitate._base.checks import positive, unknown, whole
from gravitate.problems._borrowed import CEC_DIMS, bbob, cec, own_dim
from gravitate.problems._catalogue import CATALOGUE
from gravitate.problems._cec2015 import cec2015
from gravitate.problems._designs import DESIGNS
from gravitate.problems._fronts import FRONTS
from gravitate.problems._paper_suites import PAPER_SUITES, Entry
from gravitate.problems._problem import Problem
from gravitate.problems._transforms import moved, rescaled

#: The numbers of the functions in each suite.
_NUMBERS: dict[str, Sequence[int]] = {
    **{suite: range(1, len(entries) + 1) for suite, entries in PAPER_SUITES.items()},
    "zhang2018-cec": range(101, 115),
    "cec2011": range(1, 23),
    "cec2014": range(1, 31),
    "cec2015": range(1, 16),
    "cec2015-early": range(1, 16),
    "cec2017": [1, *range(3, 31)],  # The organisers withdrew f2.
    "cec2019": range(1, 11),
    "cec2020": range(1, 11),
    "cec2022": range(1, 13),
    "bbob": range(1, 25),
    **{suite: list(definitions) for suite, definitions in FRONTS.items()},
}
#: The full names of each suite's problems.
SUITES = {
    **{suite: [f"{suite}/f{number}" for number in own] for suite, own in _NUMBERS.items()},
    "designs": [f"designs/{name}" for name in DESIGNS],
}
#: Problems of suites that the literature knows by a name of their own, such as spring and zdt1.
_ALIASES = {
    **{name: f"designs/{name}" for name in DESIGNS},
    **{name.replace("/f", ""): name for suite in FRONTS for name in SUITES[suite]},
}


def suites() -> list[str]:
    """List the suites.

    Examples
    --------
    >>> "cec2014" in suites()
    True
    """
    return list(SUITES)


def names(suite: str | None = None) -> list[str]:
    """List the named functions, or the problems of a suite.

    Examples
    --------
    >>> names()[0], names("gu2013")[-1]
    ('sphere', 'gu2013/f12')
    """
    if suite is None:
        return list(CATALOGUE)
    if suite.lower() not in SUITES:
        raise ValueError(unknown("suite", suite, SUITES))
    return list(SUITES[suite.lower()])


def get(
    name: str,
    dim: int | None = None,
    *,
    shift: int | None = None,
    rotate: int | None = None,
    scale: float | None = None,
    instance: int | None = None,
    data_dir: str | os.PathLike[str] | None = None,
) -> Problem:
    """Return a named function such as "rastrigin", or one of a suite such as "cec2014/f17".

    Parameters
    ----------
    dim : int, optional
        By default the dimension that the problem's paper uses, or 30.
    shift, rotate : int, optional
        Seeds. A shift moves each coordinate of a scalable function's solution 40 to 80 % of the
        way from the centre to a bound. A rotation turns the function about its solution.
    scale : float, optional
        Other units: the box and the solution become this many times as large.
    instance : int, optional
        The instance of a BBOB function, or the seed of an unofficial CEC 2015 one.
    data_dir : path, optional
        The folder of the official CEC 2015 data. Without it, those problems are unofficial.

    Examples
    --------
    >>> problem = get("rastrigin", dim=5, shift=1, rotate=2)
    >>> problem(problem.solution) == problem.optimum == 0
    True

    A design or a front says what else a solver has to be told:

    >>> import gravitate
    >>> spring = get("designs/spring")
    >>> result = gravitate.minimize(spring, spring.bounds, **spring.arguments, seed=1)
    >>> round(result.fun, 6)
    0.012665
    """
    name = canonical(name)
    entry, (suite, _, label) = _entry(name), name.rpartition("/")
    if suite == "designs" or suite in FRONTS:
        if (shift, rotate, scale, instance) != (None,) * 4:
            raise ValueError(f"{name} has no shift, rotation, scale or instance.")
        definition = FRONTS[suite][int(label[1:])] if suite in FRONTS else DESIGNS[label]
        return definition.problem(name, dim)
    if entry is not None:
        if instance is not None:
            raise ValueError(f"{name} has no instances; use shift or rotate.")
        problem = entry.problem(name, dim)
    else:
        problem = _competition(name, dim, 1 if instance is None else instance, data_dir)
    if shift is not None or rotate is not None:
        if entry is None or entry.definition.fixed_dim:
            raise ValueError(f"Only a scalable function can be shifted or rotated, not {name}.")
        seeds = [None if s is None else whole("A shift or rotation", s, 0) for s in (shift, rotate)]
        problem = moved(problem, seeds[0], seeds[1], entry.definition.confined)
    return problem if scale is None else rescaled(problem, positive("scale", scale))


def fixed_dim(name: str) -> int | None:
    """Return the dimension of a problem that has only one."""
    entry, (suite, _, label) = _entry(name := canonical(name)), name.rpartition("/")
    if suite == "designs":
        return len(DESIGNS[label].variables)
    if suite in CEC_DIMS and CEC_DIMS[suite] is None:
        return own_dim(suite, int(label[1:]))
    return None if entry is None else entry.definition.fixed_dim


def canonical(name: str) -> str:
    """Return the usual spelling of a problem's name, whatever its case and punctuation."""
    suite, slash, label = str(name).strip().lower().rpartition("/")
    valid = names(suite) if slash else [*CATALOGUE]
    valid += ["cec2017/f2"] * (suite == "cec2017")  # It is still there for whoever asks.
    wanted = _bare(suite + label.replace("penalised", "penalized"))
    for candidate in valid:
        if _bare(candidate) == wanted:
            return candidate
    for alias, candidate in _ALIASES.items():
        if _bare(alias) == wanted:
            return candidate
    others = [] if slash else [*_ALIASES, *(own[0] for own in SUITES.values())]
    raise ValueError(unknown("problem", name, valid + others))


def _bare(name: str) -> str:
    return re.sub(r"[\s./_-]", "", name)


def _entry(name: str) -> Entry | None:
    suite, _, label = name.rpartition("/")
    return PAPER_SUITES.get(suite, {}).get(label) if suite else Entry(CATALOGUE[name])


def _competition(
    name: str, dim: int | None, instance: int, data_dir: str | os.PathLike[str] | None
) -> Problem:
    suite, label = name.split("/f")
    number, instance = int(label) % 100, whole("instance", instance)
    if suite == "bbob":
        return bbob(name, number, dim, instance)
    if instance != 1 and (suite in CEC_DIMS or data_dir is not None):
        raise ValueError(f"The official {name} has only one instance.")
    if suite in CEC_DIMS:
        return cec(name, suite, number, dim)
    return cec2015(name, number, dim, data_dir, instance, early=suite != "cec2015")
