"""Moved."""

from gravitate._api.plotting import Animation as Animation
