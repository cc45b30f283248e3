"""Moved."""

from gravitate._space.space import SpaceLayout as SpaceLayout
