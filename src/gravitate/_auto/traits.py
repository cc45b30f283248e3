"""Moved."""

from gravitate._auto.phase import Outcome as Outcome
from gravitate._auto.phase import ProblemTraits as ProblemTraits
