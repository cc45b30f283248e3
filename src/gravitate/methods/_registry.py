"""Methods by name."""

from dataclasses import replace
from typing import Any, TypeAlias

from gravitate._auto.method import Auto
from gravitate._base.checks import unknown
from gravitate._base.method import Method
from gravitate.methods._baselines.bgsa import BGSA
from gravitate.methods._baselines.differential import BBO, DEBBO, CoBiDE, CoDE
from gravitate.methods._baselines.random_steps import BSA, CS, DSA
from gravitate.methods._baselines.swarms import ALO, LPSO, PSO
from gravitate.methods._gravitational.csgsa import CSGSA
from gravitate.methods._gravitational.dnlgsa import DNLGSA
from gravitate.methods._gravitational.fvggsa import FVGGSA
from gravitate.methods._gravitational.gsa import CGSA, GGSA, GSA, MGSA, PSOGSA
from gravitate.methods._gravitational.ligsa import LIGSA
from gravitate.methods._gravitational.nsgsa import NSGSA

#: A name, settings, or their class.
MethodLike: TypeAlias = str | Method[Any] | type[Method[Any]]

BUILT_IN: dict[str, type[Method[Any]]] = {
    kind.__name__.lower(): kind
    for kind in (
        *(Auto, GSA, MGSA, LIGSA, FVGGSA, DNLGSA, CSGSA, PSOGSA, GGSA, CGSA, PSO, LPSO, ALO),
        *(BBO, DEBBO, BSA, DSA, CS, CoDE, CoBiDE, BGSA, NSGSA),
    )
}


def names() -> list[str]:
    """List the built-in methods for one objective in any box: all but "bgsa" and "nsgsa".

    Examples
    --------
    >>> "gsa" in names()
    True
    """
    return [name for name, kind in BUILT_IN.items() if kind not in (BGSA, NSGSA)]


def is_for_fronts(method: Method[Any]) -> bool:
    """Return whether the method takes a row of objectives for each point, and not one value."""
    return method._is_for_fronts


def get(method: MethodLike, **settings: object) -> Method[Any]:
    """Return a method's settings from its name (in any letter case), its class or other settings.

    Examples
    --------
    >>> get("GSA", alpha=10).alpha
    10.0
    """
    if isinstance(method, str):
        if method.lower() not in BUILT_IN:
            raise ValueError(unknown("method", method, BUILT_IN))
        method = BUILT_IN[method.lower()]
    if isinstance(method, type) and issubclass(method, Method):
        return method(**settings)
    if isinstance(method, Method):
        return replace(method, **settings) if settings else method
    raise TypeError(f"method must be a name or settings such as methods.GSA(), not {method!r}.")
