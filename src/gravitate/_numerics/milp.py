"""Moved."""

from gravitate._numerics.deadline import TimeLeft as TimeLeft
from gravitate._numerics.deadline import no_time_limit as no_time_limit
