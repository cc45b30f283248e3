"""Problems and suites by name."""

import os
import re
from dataclasses import replace
from typing import Any

from gravitate._base.checks import check_keys, positive, unknown, whole
from gravitate.problems._borrowed import CEC_DIMS, bbob, cec, own_dim
from gravitate.problems._cec2015 import cec2015
from gravitate.problems._designs import DESIGNS, Design
from gravitate.problems._fronts import FRONTS
from gravitate.problems._paper_suites import PAPER_SUITES
from gravitate.problems._problem import CATALOGUE, Definition, Problem, moved, rescaled

#: The numbers of the functions in each competition's suite.
_COMPETITIONS = {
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
}
_NUMBERED: dict[str, dict[int, Any]] = {
    **{suite: dict(enumerate(own, start=1)) for suite, own in PAPER_SUITES.items()},
    **{suite: dict.fromkeys(numbers) for suite, numbers in _COMPETITIONS.items()},
    **FRONTS,
}
#: The definition of every problem, by its full name. One of a competition has None.
_DEFINITIONS: dict[str, Any] = {
    **CATALOGUE,
    **{f"{suite}/f{k}": each for suite, own in _NUMBERED.items() for k, each in own.items()},
    **{f"designs/{name}": design for name, design in DESIGNS.items()},
}
_SUITES = [*_NUMBERED, "designs"]
#: Each name that `get` takes, and the full one. The literature knows some problems of suites by a
#: name of their own, such as spring and zdt1, and the withdrawn f2 is there for whoever asks.
_FULL_NAMES = {
    **{name: f"designs/{name}" for name in DESIGNS},
    **{f"{suite}{k}": f"{suite}/f{k}" for suite, own in FRONTS.items() for k in own},
    **{name: name for name in [*_DEFINITIONS, "cec2017/f2"]},
}


def suites() -> list[str]:
    """List the suites.

    Examples
    --------
    >>> "cec2014" in suites()
    True
    """
    return list(_SUITES)


def names(suite: str | None = None) -> list[str]:
    """List the named functions, or the problems of a suite.

    Examples
    --------
    >>> names()[0], names("gu2013")[-1]
    ('sphere', 'gu2013/f12')
    """
    if suite is None:
        return list(CATALOGUE)
    check_keys("suite", [suite.lower()], _SUITES)
    return [name for name in _DEFINITIONS if name.startswith(f"{suite.lower()}/")]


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
    definition = _DEFINITIONS.get(name)
    if definition is None:
        problem = _competition(name, dim, 1 if instance is None else instance, data_dir)
    elif instance is None:
        problem = definition.problem(name, dim)
    else:
        raise ValueError(f"{name} has no instances.")
    if isinstance(definition, Definition) and not definition.fixed_dim:
        problem = replace(moved(problem, definition.shift, None, definition.confined), name=name)
        problem = moved(problem, shift, rotate, definition.confined)
    elif (shift, rotate) != (None, None):
        raise ValueError(f"{name} has no shift or rotation, as it is not a scalable function.")
    if scale is None:
        return problem
    if problem.arguments:
        raise ValueError(f"{name} has no scale, as it is a design or a front.")
    return rescaled(problem, positive("scale", scale))


def fixed_dim(name: str) -> int | None:
    """Return the dimension of the problem with this full name, if it has only one."""
    suite, _, number = name.partition("/f")
    if suite in CEC_DIMS and CEC_DIMS[suite] is None:
        return own_dim(suite, int(number))
    definition = _DEFINITIONS.get(name)
    if isinstance(definition, Design):
        return len(definition.variables)
    return definition.fixed_dim if isinstance(definition, Definition) else None


def canonical(name: str) -> str:
    """Return a problem's full name, whatever the case and punctuation of this one."""
    wanted = _bare(str(name).lower().replace("penalised", "penalized"))
    for spelling, full_name in _FULL_NAMES.items():
        if _bare(spelling) == wanted:
            return full_name
    raise ValueError(unknown("problem", name, _FULL_NAMES))


def _bare(name: str) -> str:
    return re.sub(r"[\s./_-]", "", name)


def _competition(
    name: str, dim: int | None, instance: int, data_dir: str | os.PathLike[str] | None
) -> Problem:
    suite, label = name.split("/f")
    number, instance = int(label) % 100, whole("instance", instance)
    if instance != 1:
        name += f" instance={instance}"
    if suite == "bbob":
        return bbob(name, number, dim, instance)
    if instance != 1 and (suite in CEC_DIMS or data_dir is not None):
        raise ValueError(f"The official {suite}/f{label} has only one instance.")
    if suite in CEC_DIMS:
        return cec(name, suite, number, dim)
    return cec2015(name, number, dim, data_dir, instance, early=suite != "cec2015")
