"""Moved."""

from gravitate._fit.final_jacobian import LINE_POINTS as LINE_POINTS
