"""Moved."""

from gravitate._evaluate.returns import ResidualReader as ResidualReader
