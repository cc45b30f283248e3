"""Moved."""

from gravitate._constraints.former import Projection as Projection
