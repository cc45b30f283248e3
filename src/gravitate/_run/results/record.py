"""Moved."""

from gravitate._run.result import RunRecord as RunRecord
