"""The parts that gravitational methods are made of.

Examples
--------
>>> import numpy as np
>>> from gravitate import physics
>>> x, values = np.array([[0.0], [1.0], [3.0]]), np.array([0.0, 1.0, 2.0])
>>> pull = physics.attraction(
...     x, physics.kbest(values, 1), physics.masses(values), np.random.default_rng(0)
... )
>>> np.sign(pull).ravel()
array([ 0., -1., -1.])
"""

from gravitate.physics._attraction import attraction
from gravitate.physics._boundaries import clip, redraw
from gravitate.physics._distances import diffusion_map
from gravitate.physics._draws import random_share
from gravitate.physics._masses import (
    exponential_decay,
    groups,
    kbest,
    kbest_size,
    local_masses,
    masses,
    ring,
)

__all__ = [
    "attraction",
    "clip",
    "diffusion_map",
    "exponential_decay",
    "groups",
    "kbest",
    "kbest_size",
    "local_masses",
    "masses",
    "random_share",
    "redraw",
    "ring",
]
