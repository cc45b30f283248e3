"""Moved."""

from gravitate.sklearn._nested import encode_target as encode_target
from gravitate.sklearn._nested import held_out_scores as held_out_scores
from gravitate.sklearn._nested import is_of_regression as is_of_regression
