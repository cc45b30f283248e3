"""`auto`'s points outside its batches. They are drawn and passed back in small lots, for speed."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.types import Array, Indices
from gravitate._run.informant import observe
from gravitate._run.ledger import Batch
from gravitate._run.pending import Stock
from gravitate._run.run import Run
from gravitate.methods._auto import spare
from gravitate.methods._auto.method import AutoState
from gravitate.methods._auto.view import Observed, View

_LOT = 32


class Spares:
    def __init__(self, run: Run, view: View) -> None:
        self._run, self._view = run, view

    def take(self, count: int) -> Indices:
        """Return the tickets of up to `count` points, which are feasible and new."""
        pending = self._run.ledger.pending
        if pending.stock is None:
            self._draw(count if self._run.constraints else max(count, self._lot()))
        return pending.add_spares(count)

    def give(
        self, tickets: Indices, values: Array, outputs: Sequence[Outputs | None] | None
    ) -> None:
        run, pending = self._run, self._run.ledger.pending
        batch = Batch.of(pending.rows.take(tickets, 0))
        batch.keys, batch.violations = pending.keys[tickets], pending.violations[tickets]
        run.enter(batch, slice(None), values, outputs)
        pending.close(tickets)
        pending.spares -= len(tickets)
        run.count_evaluated(batch)
        if run.awaits_scales():
            return
        parts = [batch.rows, pending.notes.take(tickets, 0), batch.values[:, None]]
        if width := len(self._view.scale):
            unmeasured = np.full((len(tickets), width), np.nan)
            parts.append(unmeasured if batch.limited is None else batch.limited)
        pending.arrived.extend(np.concatenate(parts, axis=1))
        if len(pending.arrived) >= pending.lot:
            self._pass_back()

    @property
    def _state(self) -> AutoState:
        return cast("AutoState", self._run.pilot.state)

    def _lot(self) -> int:
        return min(spare.lack(self._state, self._view), _LOT)

    def _draw(self, count: int) -> None:
        run, ledger = self._run, self._run.ledger
        self._view.stale = ledger.stale
        points, notes = spare.draw(self._state, count, self._view)
        batch = run.sift(run.space.decode(points))
        if len(batch.rows) < len(points):
            notes = self._answer_at_once(batch, notes)
        size = len(batch.rows)
        keys = np.zeros(size, np.uint64) if batch.keys is None else batch.keys
        peaks = np.zeros(size) if batch.violations is None else batch.violations
        free = np.ones(size, bool) if run.noisy else ~ledger.are_out(keys)
        if free.any():
            ledger.pending.stock = Stock(batch.rows[free], keys[free], peaks[free], notes[free])
        ledger.stale = 0 if free.any() else ledger.stale + size

    def _answer_at_once(self, batch: Batch, notes: Array) -> Array:
        """Tell `auto` of the points that are infeasible or known. Return the others' notes."""
        run = self._run
        places = np.arange(batch.proposed) if batch.places is None else batch.places
        sources = np.arange(len(places)) if batch.repeats is None else batch.repeats.sources
        answered = np.ones(batch.proposed, bool)
        answered[places[sources >= 0]] = False
        run.count_unevaluated(batch)
        if answered.any() and not run.awaits_scales():
            self._receive(self._observe(batch).only(answered), notes[answered])
        firsts = np.unique(sources[sources >= 0], return_index=True)[1]
        return notes[places[sources >= 0][firsts]]

    def _pass_back(self) -> None:
        pending = self._run.ledger.pending
        table, pending.arrived = np.array(pending.arrived), []
        width, noted = pending.rows.shape[1], pending.rows.shape[1] + pending.notes.shape[1]
        if len(table := table[~np.isnan(table[:, width])]):  # Others are from an earlier window.
            batch = Batch.of(table[:, :width])
            batch.values, batch.limited = table[:, noted].copy(), table[:, noted + 1 :]
            self._receive(self._observe(batch), table[:, width:noted])
        pending.lot = self._lot()

    def _observe(self, batch: Batch) -> Observed:
        run = self._run
        return observe(self._view, run.ledger, batch, run.judge, run.space)

    def _receive(self, seen: Observed, notes: Array) -> None:
        ledger = self._run.ledger
        if spare.receive(self._state, seen, notes, self._view):
            ledger.nit, ledger.pending.stock = ledger.nit + 1, None
            if ledger.batch is None and ledger.last is None:
                self._run.pilot.follow_window(ledger, seen.scores)
