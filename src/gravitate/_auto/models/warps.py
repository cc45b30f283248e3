"""Moved."""

from gravitate._auto.models.gaussian_process import Warps as Warps
from gravitate._auto.models.gaussian_process import for_an_objective as for_an_objective
from gravitate._auto.models.gaussian_process import unwarped as unwarped
