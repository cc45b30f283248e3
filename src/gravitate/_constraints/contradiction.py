"""Moved."""

from gravitate._constraints.former import least_violating as least_violating
