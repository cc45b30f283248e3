"""Moved."""

from gravitate._constraints.constraint import Constraint as Constraint
from gravitate._constraints.constraint import violations as violations
from gravitate._constraints.former import are_feasible as are_feasible
