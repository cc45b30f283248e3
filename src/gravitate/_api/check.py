"""`check_method`: the faults of a method that a single run cannot see."""

import pickle
import random
import tempfile
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gravitate import methods
from gravitate._api.optimizer import Optimizer
from gravitate._base.types import Array
from gravitate.methods._registry import MethodLike, is_for_fronts

_DIM, _BATCHES = 7, 120
_OUTSIDE = "Keep all state in swarm.memory, and draw only from search.rng itself."


def check_method(method: MethodLike) -> None:
    """Try a method on small problems for about 120 iterations, and name its first fault.

    It raises an `AssertionError` for all that a run would warn of, also on a flat function and on
    one that fails in places. And a seed must repeat the run, whether other runs go on beside it or
    it is saved and loaded.

    Examples
    --------
    >>> class Shaky(methods.GSA):
    ...     def gravity(self, swarm, search):
    ...         return np.random.random()
    >>> check_method(Shaky)
    Traceback (most recent call last):
    AssertionError: Shaky draws from np.random or random, which no seed governs. Use search.rng.
    """
    settings = methods.get(method)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", methods.ScaleWarning)
        warnings.simplefilter("error", methods.VariantWarning)
        try:
            fault = _fault_of_state(settings)
            for objective in (_flat, _failing):
                list(islice(_batches(settings, objective), 10))
        except methods.VariantWarning as warning:
            raise AssertionError(str(warning)) from None
    if fault:
        raise AssertionError(f"{type(settings).__name__} {fault}")


def _fault_of_state(method: methods.Method[Any]) -> str | None:
    generators = _global_generators()
    first = list(_batches(method, _bowl))
    if _global_generators() != generators:
        return "draws from np.random or random, which no seed governs. Use search.rng."
    if list(_batches(method, _bowl)) != first:
        return f"does not repeat its run with the same seed. {_OUTSIDE}"
    beside = zip(_batches(method, _bowl), _batches(method, _failing, seed=2), strict=False)
    if any(own != alone for (own, _), alone in zip(beside, first[:20], strict=False)):
        return f"shares state between runs. {_OUTSIDE}"
    with tempfile.TemporaryDirectory() as folder:
        try:
            resumed = list(islice(_batches(method, _bowl, through=Path(folder, "run")), 6))
        except TypeError as error:
            return f"cannot be saved. {error}"
    return None if resumed == first[:6] else f"does not resume from a checkpoint. {_OUTSIDE}"


def _batches(
    method: methods.Method[Any],
    objective: Callable[[Array], Array],
    seed: int = 1,
    through: Path | None = None,
) -> Iterator[bytes]:
    """Yield the points of a short run, which after each batch may go `through` a checkpoint."""
    is_binary = isinstance(method, methods.BGSA)
    bounds = [(0, 1) if is_binary else (-100, 100)] * _DIM
    evals = _BATCHES * getattr(method, "population", 20)
    objectives = 2 if is_for_fronts(method) else None
    optimizer = Optimizer(
        bounds, method, integrality=is_binary, max_evals=evals, seed=seed, objectives=objectives
    )
    while not optimizer.done:
        points = optimizer.ask()
        yield points.tobytes()
        values = objective(points)
        optimizer.tell(np.column_stack([values, objective(-points)]) if objectives else values)
        if through:
            optimizer.save(through)
            optimizer = Optimizer.load(through, method=method)


def _global_generators() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002


def _bowl(rows: Array) -> Array:
    return ((rows - 20) ** 2).sum(axis=1) - 5000


def _flat(rows: Array) -> Array:
    return np.ones(len(rows))


def _failing(rows: Array) -> Array:
    return np.where(rows[:, 0] > 0, np.nan, _bowl(rows))
