"""The problem that a run solves, and the method that it uses."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gravitate import methods
from gravitate._base.checks import warn, whole, yes_or_no
from gravitate._base.memory import check_memory
from gravitate._base.types import PointsLike, Seed
from gravitate._constraints.reading import ConstraintsLike
from gravitate._constraints.region import FeasibleRegion
from gravitate._run.limits import Limits, LimitsLike
from gravitate._space.space import Precision, Space
from gravitate._space.variables import BoundsLike, read_bounds
from gravitate.methods._faults import class_faults
from gravitate.methods._registry import MethodLike


@dataclass(frozen=True, slots=True)
class Problem:
    """What must stay the same when a run carries on from a checkpoint."""

    space: Space
    method: methods.Method[Any]
    limits: Limits
    region: FeasibleRegion
    #: 1 to minimise, and -1 to maximise.
    sign: float
    noisy: bool
    seed: int


def read_problem(
    bounds: BoundsLike,
    method: MethodLike = "auto",
    *,
    x0: PointsLike | None = None,
    objective: str | None = None,
    limits: LimitsLike | None = None,
    constraints: ConstraintsLike = (),
    integrality: ArrayLike | None = None,
    maximize: bool = False,
    noisy: bool = False,
    seed: Seed = None,
    rng: Seed = None,
    precisions: Mapping[int, Precision] | None = None,
    time_left: Callable[[], float],
) -> Problem:
    """Check the user's arguments, which `minimize` documents."""
    settings = methods.get(method)
    for fault in class_faults(settings):
        warn(fault, methods.VariantWarning)
    space = Space(*read_bounds(bounds, integrality), settings, x0, precisions)
    dim = len(space.free)
    check_memory(f"{type(settings).__name__} in {dim} dimensions", settings.memory(dim))
    return Problem(
        space=space,
        method=settings,
        limits=Limits(objective, limits),
        region=FeasibleRegion(constraints, space, settings._is_adaptive, time_left),
        sign=-1.0 if yes_or_no("maximize", maximize) else 1.0,
        noisy=yes_or_no("noisy", noisy),
        seed=_read_seed(seed, rng),
    )


def _read_seed(seed: Seed, rng: Seed) -> int:
    """Turn a `seed` or `rng` argument into the one int that repeats a run."""
    if seed is not None and rng is not None:
        raise TypeError("Give either seed or rng, which mean the same.")
    name, given = ("seed", seed) if rng is None else ("rng", rng)
    if given is None:
        return secrets.randbits(32)
    if isinstance(given, np.random.RandomState):
        return int(given.randint(2**31))
    if isinstance(given, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(given).integers(2**53))
    return whole(name, given, least=0)
