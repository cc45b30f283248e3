"""Moved."""

from gravitate._auto.local.axes import CoordinateSearch as CoordinateSearch
