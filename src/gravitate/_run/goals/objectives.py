"""Moved."""

from gravitate._run.front import DEFAULT_POINTS as DEFAULT_POINTS
from gravitate._run.front import ObjectivesLike as ObjectivesLike
from gravitate._run.front import front_arguments as front_arguments
