"""Moved."""

from gravitate._evaluate.returns import ObjectivesReader as ObjectivesReader
