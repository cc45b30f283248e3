"""Evaluations that were made outside the run: not repeated, not counted, and of use to `auto`."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple, cast

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.outputs import Outputs
from gravitate._base.types import Array, Mask
from gravitate._run.archive import Archive, digests
from gravitate._run.informant import show
from gravitate._run.ledger import Batch
from gravitate._run.pending import positions
from gravitate._run.run import Run
from gravitate.methods._auto.view import Informed, View

#: So many known points show the outputs' scales, as a first sample would. A log's later ones lie
#: too near the limits for that.
_LEAST_FOR_SCALES, _MOST_FOR_SCALES = 8, 20


class Evaluations(NamedTuple):
    rows: Array
    values: Array
    outputs: Sequence[Outputs | None] | None = None

    def only(self, which: Mask) -> "Evaluations":
        outputs = self.outputs and list(compress(self.outputs, which))
        return Evaluations(self.rows[which], self.values[which], outputs or None)


def take_known(run: Run, known: Evaluations) -> None:
    rows, inside = run.space.within_bounds(known.rows)
    if outside := len(inside) - int(inside.sum()):
        warn(f"{outside} of {len(inside)} known points lie outside the bounds, and are left out.")
    known = known._replace(rows=rows).only(inside)
    if len(known.rows):
        known = known.only(run.pilot.screen(known.rows, move=False)[1] == 0)
    if len(known.rows) and not run.noisy:
        known = _new_ones(run, known)
    if not len(known.rows) or run.ledger.ended:
        return
    ledger, batch = run.ledger, Batch.of(known.rows)
    batch.violations = run.pilot.screen(known.rows, move=False)[2]
    run.enter(batch, slice(None), known.values, _whole_outputs(run, known.outputs))
    if not run.noisy:
        ledger.known = ledger.known or Archive.of_size(len(batch.rows))
        ledger.known.make_room(len(batch.rows))
        ledger.known.add(digests(batch.rows), batch.values, batch.limited)
        run.sift_again()
    if run.limits.ends:
        batch = _measured(batch)
    if len(batch.rows):
        _weigh(run, batch)


def _new_ones(run: Run, known: Evaluations) -> Evaluations:
    """Keep one of each point, with a value if any has. A batch that is under way takes its own."""
    ledger, keys = run.ledger, digests(known.rows)
    order = np.isnan(known.values).argsort(kind="stable")
    new = np.zeros(len(keys), bool)
    new[order[np.unique(keys[order], return_index=True)[1]]] = True
    for archive in filter(None, (ledger.archive, ledger.known)):
        new &= ~archive.holds(known.rows)
    if (batch := ledger.batch) is not None and batch.is_begun:
        places = positions(keys, digests(batch.rows))
        awaited = new & (places >= 0)
        new &= ~awaited
        awaited[awaited] = ~batch.taken()[places[awaited]]
        _, values, outputs = known.only(awaited)
        run.enter(batch, places[awaited], values, _whole_outputs(run, outputs))
    return known.only(new)


def _whole_outputs(
    run: Run, outputs: Sequence[Outputs | None] | None
) -> list[Outputs | None] | None:
    """A point that lacks a limited output counts as having none."""
    needed = run.limits.ends.keys()
    if not outputs:
        return None
    return [each if each and needed <= each.keys() else None for each in outputs]


def _measured(batch: Batch) -> Batch:
    """Return the points that can be judged by the limits."""
    if batch.limited is None or batch.outputs is None or batch.violations is None:
        return Batch.of(batch.rows[:0])
    kept = np.flatnonzero(~np.isnan(batch.limited).any(axis=1))
    part = Batch.of(batch.rows[kept])
    part.values, part.limited = batch.values[kept], batch.limited[kept]
    part.violations, part.outputs = batch.violations[kept], [batch.outputs[i] for i in kept]
    return part


def _weigh(run: Run, batch: Batch) -> None:
    """One of them may be the best. `auto` sees them all."""
    ledger, judge, view = run.ledger, run.judge, run.search
    if (
        isinstance(view, View)
        and batch.limited is not None
        and len(batch.rows) >= _LEAST_FOR_SCALES
    ):
        run.calibrate(batch.limited[:_MOST_FOR_SCALES])
    scores, _, index, _ = judge.score(ledger.gauge, batch.values, batch.limited)
    run.job.gather(run, batch, scores)
    if not np.isnan(batch.values[index]) and ledger.best.is_beaten_by(scores[index]):
        run.improve(judge.candidate(ledger, batch, index, scores[index]))
    if isinstance(view, View) and not run.awaits_scales():
        show(cast("Informed", run.pilot.state), view, ledger, batch, judge, run.space)
