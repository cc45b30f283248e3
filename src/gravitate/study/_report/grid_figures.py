"""Moved."""

from gravitate.study._report.figures import grid_figures as grid_figures
