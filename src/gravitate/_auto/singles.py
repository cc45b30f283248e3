"""Gather points that come back one by one, until they make a generation."""

from dataclasses import dataclass, field

import numpy as np

from gravitate._auto.interface import SearchContext
from gravitate._auto.observed import Observed
from gravitate._base.types import Array, Indices


@dataclass(slots=True)
class Singles:
    #: The ids of a search's own trials, in rising order, and a row that it noted for each.
    ids: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    notes: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: Those that are finished, in the order of their arrival.
    arrived: list[int] = field(default_factory=list)

    def add(self, notes: Array, context: SearchContext) -> None:
        """Note the points that are about to be proposed."""
        assert context.trials is not None
        first = context.trials.next_id
        kept = int(self.ids.searchsorted(first))  # Others never reached the table.
        self.ids = np.concatenate([self.ids[:kept], np.arange(first, first + len(notes))])
        self.notes = np.concatenate([self.notes[:kept].reshape(-1, notes.shape[1]), notes])

    def collect(self, seen: Observed) -> int:
        """Pick out the search's own trials, and return how many of these there are."""
        ids, before = np.asarray(seen.ids), len(self.arrived)
        if len(self.ids):
            self.arrived += ids[
                self.ids.take(self.ids.searchsorted(ids), mode="clip") == ids
            ].tolist()
        return len(self.arrived) - before

    def take(self, context: SearchContext) -> tuple[Observed, Array]:
        """Return the trials that have arrived, with their notes, and forget them."""
        assert context.trials is not None
        ids, self.arrived = np.array(self.arrived, np.intp), []
        places = self.ids.searchsorted(ids)
        notes = self.notes[places]
        self.ids, self.notes = np.delete(self.ids, places), np.delete(self.notes, places, axis=0)
        return context.trials.observe(ids), notes
