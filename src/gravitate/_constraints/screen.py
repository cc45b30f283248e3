"""Moved."""

from gravitate._constraints.former import Screen as Screen
