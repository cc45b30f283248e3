"""The classes of a run's result: `Result`, `Front` and `Status`."""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from gravitate._base.types import Array, Mask
from gravitate._numerics.ranges import Ranges
from gravitate._run.limits import LimitReport, describe
from gravitate._space.variables import Variable
from gravitate.methods._swarm import Swarm


class Status(IntEnum):
    SUCCESS = 0
    TARGET_MISSED = 1
    INFEASIBLE = 2
    NO_VALUE = 3
    INTERRUPTED = 4
    UNBOUNDED = 5
    KNOWN_MISMATCH = 6


@dataclass
class RunRecord:
    """Users' pickles hold this, so a new field needs a default that is no factory."""

    names: list[str] | None
    #: An option that is an object is only a label here, so that this can always be pickled.
    variables: list[Variable]
    #: The least and greatest row of the box that was searched, and the row of the answer.
    box: Array
    best: Array | None
    #: The name of each objective, and 1 if it is minimised or -1.
    objectives: dict[str, float]
    #: The name and the range of each element of the limited outputs.
    limits: list[str]
    ranges: Ranges
    noisy: bool
    #: A row for each of `result.trials`: the point, its objectives and its limited outputs.
    rows: Array
    values: Array
    limited: Array
    #: Which trials lie within the bounds and meet `constraints`.
    is_allowed: Mask

    @property
    def is_feasible(self) -> Mask:
        is_broken = self.ranges.broken(self.limited).any(axis=1)
        return self.is_allowed & np.isfinite(self.values).all(axis=1) & ~is_broken


class Result(OptimizeResult):  # type: ignore[misc]
    """The result of a run: a `scipy.optimize.OptimizeResult`, with fields as attributes and keys.

    Attributes
    ----------
    x : ndarray or dict
        The best point: a dict if `bounds` is one. It is None before the first evaluation.
    fun : float
        Its value.
    fun_stderr : float or None
        With `noisy`, the standard error of `fun`: infinite until the final repeats are in.
    success : bool
        A feasible point has a value, and it meets `target` if there is one.
    status : int
        0 on success; otherwise 1 if the target was missed, 2 if no point was feasible, 3 if no
        point had a value, 4 if an error or Ctrl-C ended the run, 5 if the objective improves
        without end, and 6 if `known` holds values of another function.
    message : str
        Why the run ended, and what it lacks.
    nfev, nit, nfail : int
        The points evaluated, the batches, and the points that were NaN or failed.
    history : ndarray
        Rows of (evaluations, best value), thinned to at most about 2,000.
    constr_violation : float
        The largest violation at `x`.
    outputs : dict or None
        With `objective`, all that the function returned at `x`.
    limits : dict or None
        For each limit, or each element of one, its "value", "low", "high" and "state": "slack",
        "active" or "broken".
    seed : int
        Repeats the run.
    trials : dict or None
        An array for each variable, for "value" and "error", and for each output, with an entry for
        each evaluation. A long run keeps the latest 10,000, or fewer with over 100 variables.
        It is None for a published method.
    swarm : methods.Swarm or None
        In a callback only: a copy of the agents as the method sees them, each where it got its
        value. It is None for "auto".

    Examples
    --------
    >>> import gravitate
    >>> def good_enough(so_far: gravitate.Result) -> bool:
    ...     return so_far.fun < 0.1
    >>> gravitate.minimize(sum, [(0, 1)] * 3, callback=good_enough, seed=1).message
    'Stopped by the callback.'
    """

    __module__ = "gravitate"

    x: Any  # An array or a dict, as `bounds` is. A union would make every use of it an error.
    fun: float
    fun_stderr: float | Any
    success: bool
    status: int
    message: str
    nfev: int
    nit: int
    nfail: int
    history: Array
    constr_violation: float
    # None without `objective` and `limits`; `Any` spares each use a check for that.
    outputs: dict[str, Any] | Any
    limits: dict[str, LimitReport] | Any
    seed: int
    swarm: Swarm | Any

    @property
    def trials(self) -> dict[str, NDArray[Any]] | Any:
        # It is kept apart from the keys, so that it is only built when it is read.
        return _built(self, "_trials")

    def __missing__(self, key: str) -> object:
        if key != "trials":
            raise KeyError(key)
        return self.trials

    def __getstate__(self) -> dict[str, object]:
        return {"_trials": self.trials, "_record": record_of(self)}

    def __repr__(self) -> str:
        """Return SciPy's layout, but with a line for each output and each limit."""
        shown = self._worth_showing()
        if shown.get("outputs"):
            shown.outputs = {str(name): reprlib.repr(v) for name, v in self.outputs.items()}
        if shown.pop("limits", None):
            shown.limits = {name: describe(limit) for name, limit in self.limits.items()}
        return repr(shown)

    def _worth_showing(self) -> OptimizeResult:
        """Return the fields but for long ones, and those that only say that all is well."""
        hidden = {"history", "swarm"} | {
            k for k in ("nfail", "constr_violation") if not np.any(self.get(k))
        }
        return OptimizeResult({k: v for k, v in self.items() if v is not None and k not in hidden})


def attach(result: Result, **builders: Callable[[], object]) -> None:
    """Give a result the functions that build its `_trials` and its `_record`."""
    for name, build in builders.items():
        object.__setattr__(result, name, build)  # SciPy's own would make it a key.


def record_of(result: Result) -> RunRecord | None:
    """Return what `explain` works from. The result of an earlier release has none."""
    return _built(result, "_record")


def _built(result: Result, name: str) -> Any:
    if callable(build := vars(result).get(name)):
        object.__setattr__(result, name, build())
    return vars(result).get(name)


class Front(Result):
    """The points that no other dominates, in the order of the first objective.

    Of the fields of `Result` it also has `success`, `status`, `message`, `nfev`, `nit`, `nfail`,
    `seed` and `trials`. With no feasible point it is empty, and `message` names the broken limits.

    Attributes
    ----------
    x : ndarray or list of dict
        A row for each point, or a dict if `bounds` is one.
    fun : ndarray
        A row for each point and a column for each objective, with the function's own signs.
    outputs : list of dict, or None
        With named objectives, all that the function returned at each point.

    Examples
    --------
    >>> import gravitate
    >>> front = gravitate.pareto(lambda x: [x[0], 1 - x[0]], [(0, 1)], 2, max_evals=500, seed=1)
    >>> front.x.shape, front.fun.shape
    ((100, 1), (100, 2))
    """

    __module__ = "gravitate"

    fun: Array  # type: ignore[assignment]
    outputs: list[dict[str, Any]] | Any

    def __repr__(self) -> str:
        """Return SciPy's layout, with the count of points and each objective's span."""
        shown = self._worth_showing()
        for key in shown.keys() & {"x", "outputs"}:
            shown[key] = f"{len(shown[key])} {'dicts' if isinstance(shown[key], list) else 'rows'}"
        if np.size(shown.get("fun", ())):
            shown.fun = ", ".join(f"{each.min():.4g} to {each.max():.4g}" for each in self.fun.T)
        return repr(shown)
