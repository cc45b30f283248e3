"""Moved."""

from gravitate._auto.local.differences import Smoothness as Smoothness
