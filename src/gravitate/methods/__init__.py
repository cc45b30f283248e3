"""The methods: frozen settings to pass as `method=`, and the bases for your own.

>>> from gravitate import methods
>>> methods.get("ligsa", population=30) == methods.LIGSA(population=30)
True
"""

from gravitate.methods._alo import ALO
from gravitate.methods._auto.method import Auto
from gravitate.methods._base import Method, Search
from gravitate.methods._cgsa import CGSA
from gravitate.methods._csgsa import CSGSA
from gravitate.methods._dnlgsa import DNLGSA
from gravitate.methods._fvggsa import FVGGSA
from gravitate.methods._gsa import GSA
from gravitate.methods._hybrids import GGSA, PSOGSA
from gravitate.methods._ligsa import LIGSA
from gravitate.methods._mgsa import MGSA
from gravitate.methods._pso import LPSO, PSO
from gravitate.methods._registry import get, names
from gravitate.methods._swarm import ScaleWarning, Swarm

__all__ = [
    "ALO",
    "CGSA",
    "CSGSA",
    "DNLGSA",
    "FVGGSA",
    "GGSA",
    "GSA",
    "LIGSA",
    "LPSO",
    "MGSA",
    "PSO",
    "PSOGSA",
    "Auto",
    "Method",
    "ScaleWarning",
    "Search",
    "Swarm",
    "get",
    "names",
]
