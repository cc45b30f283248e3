"""What the run tells `auto` beyond the scores."""

import numpy as np
from numpy.typing import NDArray

from gravitate._base.outputs import RESIDUALS
from gravitate._base.types import Array
from gravitate._run.judge import Judge
from gravitate._run.ledger import Batch, Ledger
from gravitate._run.repeats import with_repeats
from gravitate._space.space import Space
from gravitate.methods._auto.view import Informed, Observed, View


def show_limits(view: View, ledger: Ledger) -> None:
    """`auto` sees the limits once their scales are known."""
    if (gauge := ledger.gauge) and len(gauge.scale):
        view.limits, view.scale = gauge.ranges, gauge.scale


def observe(view: View, ledger: Ledger, batch: Batch, judge: Judge, space: Space) -> Observed:
    """Return a row for each point that was proposed: new, repeated or infeasible."""
    rows, values, limited = with_repeats(batch)
    scores, plain, _, _ = judge.score(ledger.gauge, values, limited)
    show_limits(view, ledger)
    shown: Array = np.full((len(rows), len(view.scale)), np.nan)
    if shown.size and limited is not None and ledger.gauge:
        shown = ledger.gauge.finite(limited)
    seen = Observed(space.encode(rows), scores, plain, shown)
    if view.is_fit:
        seen = seen._replace(residuals=_residuals(batch))
    if batch.scores is None:
        return seen
    # A point that was not evaluated has its violation as both scores, and NaN for the rest.
    count = len(batch.scores)
    gaps = np.full((count, view.dim), np.nan), np.full((count, shown.shape[1]), np.nan)
    whole = Observed(gaps[0], batch.scores.copy(), batch.scores.copy(), gaps[1])
    if view.is_fit:
        whole = whole._replace(residuals=np.full(count, None))
    for part, known in zip(whole, seen, strict=True):
        if part is not None:
            part[batch.places] = known
    return whole


def _residuals(batch: Batch) -> NDArray[np.object_]:
    """Return the residuals of each feasible point, or None where they were not kept."""
    held = np.full(len(batch.rows) + 1, None)
    for index, outputs in enumerate(batch.outputs or ()):
        held[index] = outputs and outputs[RESIDUALS]
    return held[:-1] if batch.repeats is None else held[batch.repeats.sources]


def show(
    state: Informed, view: View, ledger: Ledger, batch: Batch, judge: Judge, space: Space
) -> None:
    """Tell `auto` of points that it did not propose, as far as they lie in its window."""
    inside = np.asarray(((space.low <= batch.rows) & (batch.rows <= space.high)).all(axis=1))
    if inside.any():
        state.learn(observe(view, ledger, batch, judge, space).only(inside), view)


def show_best(state: Informed, view: View, ledger: Ledger, judge: Judge, space: Space) -> None:
    best = ledger.best
    if best.row is None or best.limited is None:
        return
    alone = Batch.of(best.row[None])
    alone.values[0], alone.limited = judge.value_of(best), best.limited[None]
    show(state, view, ledger, alone, judge, space)
