"""Moved."""

from gravitate._run.state import Best as Best
