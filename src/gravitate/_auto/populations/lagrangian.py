"""Moved."""

from gravitate._auto.populations.shared import Lagrangian as Lagrangian
