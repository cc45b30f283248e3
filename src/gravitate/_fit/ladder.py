"""Moved."""

from gravitate._fit.final_jacobian import RUNGS as RUNGS
