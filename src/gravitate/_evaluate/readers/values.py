"""Moved."""

from gravitate._evaluate.returns import as_numbers as as_numbers
from gravitate._evaluate.returns import as_value as as_value
from gravitate._evaluate.returns import as_values as as_values
