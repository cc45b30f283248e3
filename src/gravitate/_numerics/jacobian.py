"""Moved."""

from gravitate._numerics.differences import MAX_SMALL_JACOBIAN as MAX_SMALL_JACOBIAN
