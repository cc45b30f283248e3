"""Moved."""

from gravitate._space.space import Precision as Precision
