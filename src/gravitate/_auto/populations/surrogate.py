"""Moved."""

from gravitate._auto.models.quadratics import fit as fit
from gravitate._auto.populations.gaussian import Surrogate as Surrogate
