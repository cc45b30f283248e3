"""Moved."""

from gravitate.study._report.drawing import grids as grids
