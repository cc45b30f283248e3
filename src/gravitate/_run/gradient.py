"""A user's `jac`: how it is called, and the slopes that it gives of the objective and limits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gravitate._base.checks import BadReturnError, warn
from gravitate._base.types import Array, Mask, Points
from gravitate._numerics.differences import read_jacobian
from gravitate._run.scoring import Scoring
from gravitate._space.space import Space
from gravitate._space.variables import label

#: Of a function that returns its gradient, so many slopes are kept in case a descent asks for them.
_MOST_KEPT = 1_000_000


@dataclass
class GivenJacobian:
    jac: Callable[..., Any]
    args: tuple[object, ...]
    batch: bool
    skip_errors: bool
    #: Whether `jac` is the function itself, which returns a pair. If so, its latest gradients.
    is_joint: bool = False
    kept: dict[bytes, object] = field(default_factory=dict)

    def keep(self, rows: Array, gradients: list[object]) -> None:
        self.kept.update(zip(map(np.ndarray.tobytes, rows), gradients, strict=True))
        while len(self.kept) > max(_MOST_KEPT // rows.shape[1], 2 * len(rows)):
            del self.kept[next(iter(self.kept))]

    def call(self, row: Array, space: Space) -> Any:
        """Return what `jac` does at this row, or NaN if it fails and errors are skipped."""
        if (key := row.tobytes()) in self.kept:
            return self.kept[key]
        points: Points = space.points(row[None])
        try:
            returned = self.jac(points if self.batch else points[0], *self.args)
        except Exception as error:
            if self.skip_errors:
                warn(f"jac raised {type(error).__name__}, so finite differences are used there.")
                return np.nan
            error.add_note(f"jac failed at x = {points[0]}")
            raise
        match returned := returned[1] if self.is_joint else returned:
            case [dict() as only]:  # A batch of one point.
                return only
        return returned


def slopes(run: Scoring, jac: GivenJacobian, x: Array) -> Array:
    """Return a row for each coordinate: the slopes of the score and of the limited outputs.

    They are NaN where differences have to stand in.
    """
    space, limits, scales = run.space, run.limits, run.state.scales
    row = space.decode(x[None])[0]
    run.accounts.njev += 1
    given = jac.call(row, space)
    names = [limits.objective, *(limits.ends if scales else ())]
    if not (isinstance(given, Mapping) and given.keys() & {*names}):
        given = {limits.objective: given}
    shapes: list[list[int]] = [[], *(scales.shapes if scales else ())]
    parts = [_of_output(given, *each, space) for each in zip(names, shapes, strict=True)]
    table = np.vstack(parts).T
    table[:, 0] *= run.problem.sign
    table[~np.isfinite(table) | space.discrete[:, None]] = table[run.accounts.wrong] = np.nan
    table[~space.conditions.present(row)] = 0
    return table[space.free] * space.stretch_at(row)[:, None]


def _of_output(given: Mapping[Any, Any], name: str | None, shape: list[int], space: Space) -> Array:
    count, dim, returned = int(np.prod(shape)), len(space.variables), given.get(name, np.nan)
    if isinstance(returned, float) and np.isnan(returned):
        return np.full((count, dim), np.nan)
    try:
        return read_jacobian(returned, space.names, count, dim, missing=np.nan)
    except BadReturnError as error:
        raise BadReturnError(f"For {name!r}, {error}" if name else str(error)) from None


def reject(run: Scoring, are_wrong: Mask) -> None:
    """Use differences for these coordinates from now on."""
    wrong = run.space.free[are_wrong].tolist()
    run.accounts.wrong += wrong
    named = ", ".join(label(run.space.names, index) for index in wrong[:10])
    more = f" and {len(wrong) - 10} more" if len(wrong) > 10 else ""
    warn(
        f"jac does not match the slope of the value or a limit for variable {named}{more}. Finite "
        "differences are used there instead."
    )
