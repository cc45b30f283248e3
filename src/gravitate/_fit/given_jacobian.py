"""Moved."""

from gravitate._fit.final_jacobian import GivenJacobian as GivenJacobian
from gravitate._fit.final_jacobian import disagreements as disagreements
