"""Moved."""

from gravitate._space.variables import BoundsLike as BoundsLike
from gravitate._space.variables import label as label
from gravitate._space.variables import read_bounds as read_bounds
