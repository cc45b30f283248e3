"""Moved."""

from gravitate._space.domain import Conditions as Conditions
from gravitate._space.domain import with_numbered_conditions as with_numbered_conditions
