"""Moved."""

from gravitate._auto.models.gaussian_process import GlobalModel as GlobalModel
from gravitate._auto.models.gaussian_process import Likelihood as Likelihood
