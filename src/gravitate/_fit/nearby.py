"""Moved."""

from gravitate._fit.final_jacobian import Neighbourhood as Neighbourhood
