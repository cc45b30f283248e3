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
from gravitate.methods._baselines.alo import ALO
from gravitate.methods._baselines.bgsa import BGSA
from gravitate.methods._baselines.biogeography import BBO, DEBBO
from gravitate.methods._baselines.civicioglu import BSA, DSA
from gravitate.methods._baselines.cuckoo import CS
from gravitate.methods._baselines.differential import CoBiDE, CoDE
from gravitate.methods._baselines.pso import LPSO, PSO
from gravitate.methods._faults import VariantWarning
from gravitate.methods._gravitational.cgsa import CGSA
from gravitate.methods._gravitational.csgsa import CSGSA
from gravitate.methods._gravitational.dnlgsa import DNLGSA
from gravitate.methods._gravitational.fvggsa import FVGGSA
from gravitate.methods._gravitational.gsa import GSA
from gravitate.methods._gravitational.hybrids import GGSA, PSOGSA
from gravitate.methods._gravitational.ligsa import LIGSA
from gravitate.methods._gravitational.mgsa import MGSA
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
