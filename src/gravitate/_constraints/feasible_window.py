"""Moved."""

from gravitate._constraints.former import feasible_window as feasible_window
