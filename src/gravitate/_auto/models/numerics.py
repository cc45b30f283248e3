"""Moved."""

from gravitate._auto.models.gaussian_process import modelling as modelling
