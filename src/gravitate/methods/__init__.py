"""The methods: frozen settings to pass as `method=`, and the bases for your own.

Examples
--------
>>> from gravitate import methods
>>> methods.get("ligsa", population=30) == methods.LIGSA(population=30)
True
"""

from gravitate._auto.method import Auto
from gravitate._base.method import Method, Search
from gravitate._base.names import publish
from gravitate.methods._baselines.bgsa import BGSA
from gravitate.methods._baselines.differential import BBO, DEBBO, CoBiDE, CoDE
from gravitate.methods._baselines.random_steps import BSA, CS, DSA
from gravitate.methods._baselines.swarms import ALO, LPSO, PSO
from gravitate.methods._faults import VariantWarning
from gravitate.methods._gravitational.csgsa import CSGSA
from gravitate.methods._gravitational.dnlgsa import DNLGSA
from gravitate.methods._gravitational.fvggsa import FVGGSA
from gravitate.methods._gravitational.gsa import CGSA, GGSA, GSA, MGSA, PSOGSA
from gravitate.methods._gravitational.ligsa import LIGSA
from gravitate.methods._gravitational.nsgsa import NSGSA
from gravitate.methods._registry import get, names
from gravitate.methods._swarm import ScaleWarning, Swarm

__all__ = [
    "ALO",
    "BBO",
    "BGSA",
    "BSA",
    "CGSA",
    "CS",
    "CSGSA",
    "DEBBO",
    "DNLGSA",
    "DSA",
    "FVGGSA",
    "GGSA",
    "GSA",
    "LIGSA",
    "LPSO",
    "MGSA",
    "NSGSA",
    "PSO",
    "PSOGSA",
    "Auto",
    "CoBiDE",
    "CoDE",
    "Method",
    "ScaleWarning",
    "Search",
    "Swarm",
    "VariantWarning",
    "get",
    "names",
]

publish(globals())
