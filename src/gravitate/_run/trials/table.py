"""The table of trials: a row for each point that was proposed or given."""

from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gravitate._base.outputs import Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices, Mask
from gravitate._run.trials.digests import Keys
from gravitate._run.trials.output_columns import OutputColumns

#: A range is much faster than an array, so ids stay one as long as they can.
Ids: TypeAlias = range | Indices
Positions: TypeAlias = slice | Indices

# The states of a trial. The numbers stand in checkpoints, and from TOLD on a trial is finished.
QUEUED = 0  # It has yet to be handed out.
PENDING = 1  # It has been handed out.
WAITING = 2  # It equals a trial that is not finished, and will get that one's value.
TOLD = 3  # It has been evaluated, but is not yet in the accounts.
GIVEN = 4  # It was evaluated outside the run, and is not yet in the accounts.
DONE = 5  # It was TOLD. If it failed, its value is NaN.
KNOWN = 6  # It was GIVEN.
REPEAT = 7  # It has the value of an equal trial.
REJECTED = 8  # It breaks `constraints`, so it is never evaluated.

#: The table keeps this many of the latest evaluations,
_KEPT = 10_000
#: or fewer if their variables would be more numbers than this, or their outputs ten times as many.
_MAX_NUMBERS = 1_000_000
_LEAST_KEPT = 100
_NO_IDS = np.empty(0, np.intp)
#: What each column holds in a row that is not yet used.
_BLANKS = {"rows": 0, "states": QUEUED, "values": np.nan, "keys": 0, "order": 0}
_BLANKS |= {"limited": np.nan, "violations": 0, "outputs": np.nan}


@stored("trials", 1)
@dataclass(slots=True)
class Trials:
    """The columns have room beyond `count`. A trial's position changes, but its id never does."""

    rows: Array
    states: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    values: Array = field(default_factory=lambda: np.empty(0))
    #: The digest of each row, where the run looks for repeats.
    keys: Keys = field(default_factory=lambda: np.empty(0, np.uint64))
    #: The evaluations are listed in the order of these numbers, of which `clock` is the next.
    order: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    clock: int = 0
    # These three have no columns until they are needed.
    #: The limited outputs, which in a front begin with the objectives.
    limited: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: The total violation of `constraints` beyond their tolerance, and the largest one.
    violations: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: The small outputs and the errors, as `output_columns` lays them out.
    outputs: Array = field(default_factory=lambda: np.empty((0, 0)))
    output_columns: OutputColumns = field(default_factory=OutputColumns)
    #: All that the function returned, by id, until the accounts and the method have seen it.
    returned: dict[int, Outputs] = field(default_factory=dict)
    count: int = 0
    #: How many trials are PENDING, and how many are TOLD.
    pending: int = 0
    told: int = 0
    #: The ids of the rows that outlasted `keep_only`. A later row's id is its position + `offset`.
    old_ids: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    offset: int = 0
    #: Rises whenever rows move or change, so that an index of them knows to start again.
    revision: int = 0

    @property
    def next_id(self) -> int:
        return self.count + self.offset

    @property
    def capacity(self) -> int:
        """The count of evaluations that a long run keeps."""
        width = max(self.rows.shape[1], self.outputs.shape[1] // 10)
        return min(max(_MAX_NUMBERS // width, _LEAST_KEPT), _KEPT)

    @property
    def is_full(self) -> bool:
        """Whether it is time to drop old rows. That copies the table, so it is seldom done."""
        kept = self.capacity
        return self.count > max(len(self.old_ids), kept) + 7 * kept // 8

    def position(self, trial: int) -> int:
        position = trial - self.offset
        return position if position >= len(self.old_ids) else int(self.old_ids.searchsorted(trial))

    def positions(self, ids: Ids) -> Positions:
        if isinstance(ids, range):
            start = ids.start - self.offset
            if start >= len(self.old_ids):
                return slice(start, ids.stop - self.offset)
            return slice(start := self.position(ids.start), start + len(ids))
        positions = ids - self.offset
        if len(self.old_ids) and (are_old := positions < len(self.old_ids)).any():
            positions[are_old] = self.old_ids.searchsorted(ids[are_old])
        return positions

    def ids_at(self, positions: Indices) -> Indices:
        ids = positions + self.offset
        if len(self.old_ids) and (are_old := positions < len(self.old_ids)).any():
            ids[are_old] = self.old_ids[positions[are_old]]
        return ids

    def in_state(self, *states: int) -> Mask:
        """Return which rows are in one of these states."""
        used = self.states[: self.count]
        found: Mask = used == states[0]
        for state in states[1:]:
            found |= used == state
        return found

    def ids(self, *states: int) -> Indices:
        """Return the ids of all the trials in these states, oldest first."""
        return self.ids_at(self.in_state(*states).nonzero()[0])

    def among(self, ids: Ids, state: int) -> Ids:
        """Return those of the ids that are in this state."""
        states = self.states[self.positions(ids)]
        if states.tobytes().count(state) == len(ids):
            return ids
        found: Indices = np.asarray(ids)[states == state]
        return found

    def feasible(self, ids: Ids) -> Ids:
        """Return those of the ids that lie within the bounds and meet `constraints`."""
        if not self.violations.size:
            return ids
        found: Indices = np.asarray(ids, np.intp)[self.violations[self.positions(ids), 0] == 0]
        return found

    def are_finished(self, ids: Ids) -> bool:
        return bool(self.states[self.positions(ids)].min(initial=TOLD) >= TOLD)

    def add(self, rows: Array, state: int = QUEUED) -> range:
        """Append rows, and return their ids."""
        start, stop = self.count, self.count + len(rows)
        if stop > len(self.states):
            ahead = min(16 * start, 2 * self.capacity)  # Few steps, as each copies the table.
            self._resize(np.arange(start), max(stop, 2 * start, ahead))
        self.rows[start:stop], self.states[start:stop], self.count = rows, state, stop
        return range(start + self.offset, stop + self.offset)

    def rows_of(self, ids: Ids) -> Array:
        """Return these trials' rows, perhaps as a view."""
        return self.rows[self.positions(ids)]

    def hand_out(self, ids: Ids) -> None:
        self.states[self.positions(ids)] = PENDING
        self.pending += len(ids)

    def take_back(self) -> None:
        """Queue the pending trials again, as nobody is at work on them."""
        self.states[: self.count][self.in_state(PENDING)] = QUEUED
        self.pending = 0

    def finish(self, ids: Ids, values: Array) -> None:
        at = self.positions(ids)
        self.values[at], self.states[at] = values, TOLD
        self.pending, self.told = self.pending - len(ids), self.told + len(ids)

    def mark_counted(self, ids: Ids) -> None:
        self.states[self.positions(ids)] = DONE
        self.told -= len(ids)

    def widen(self, column: str, width: int) -> None:
        """Give one of the optional columns at least this width."""
        narrow = getattr(self, column)
        if narrow.shape[1] < width:
            wide = np.full((len(narrow), width), _BLANKS[column], float)
            wide[:, : narrow.shape[1]] = narrow
            setattr(self, column, wide)

    def list_last(self, ids: Ids) -> None:
        """Put these trials at the end of the order of evaluations."""
        # Equal numbers leave them in the order of their ids, as a range has them.
        steps = 0 if isinstance(ids, range) else np.arange(len(ids))
        self.order[self.positions(ids)] = self.clock + steps
        self.clock += len(ids)

    def note_violations(self, ids: Ids, total: Array, largest: Array) -> None:
        self.widen("violations", 2)
        self.violations[self.positions(ids)] = np.column_stack([total, largest])

    def note_output(self, position: int, name: str | None, value: object) -> None:
        """Keep an output for `result.trials`. The name None stands for the error."""
        columns, numbers = self.output_columns.encode(name, value)
        self.widen("outputs", self.output_columns.width)
        self.outputs[position, columns] = numbers

    def evaluations(self) -> Indices:
        """Return the positions of the trials that were evaluated, in the run or outside it."""
        return self.in_state(TOLD, GIVEN, DONE, KNOWN).nonzero()[0]

    def latest_evaluations(self) -> Indices:
        """Return the positions of the evaluations that a long run keeps, in their order."""
        positions = self.evaluations()
        return positions[self.order[positions].argsort(kind="stable")][-self.capacity :]

    def keep_only(self, positions: Indices) -> None:
        """Drop all the other rows. The columns are new arrays, so a `snapshot` stays as it was."""
        ids, next_id = self.ids_at(positions), self.next_id
        self._resize(positions, len(positions) + self.capacity)
        self.count, self.old_ids, self.offset = len(ids), ids, next_id - len(ids)
        self.output_columns = self.output_columns.without_unused_text(self.outputs)

    def remove(self, ids: Ids) -> None:
        self.keep_only(np.delete(np.arange(self.count), self.positions(ids)))

    def clear(self) -> None:
        """Drop every row, and use the same arrays again."""
        if self.limited.size:
            self.limited[: self.count] = np.nan
        self.count, self.offset, self.old_ids = 0, self.next_id, _NO_IDS

    def snapshot(self) -> Self:
        """Return a table without spare room, whose finished rows later changes do not touch."""
        used = {name: getattr(self, name)[: self.count] for name in _BLANKS}
        return replace(self, **used | {"states": used["states"].copy()})

    def _resize(self, kept: Indices, room: int) -> None:
        for name, blank in _BLANKS.items():
            old = getattr(self, name)
            new = np.empty((room, *old.shape[1:]), old.dtype)
            old.take(kept, axis=0, out=new[: len(kept)], mode="clip")  # "clip" spares a copy.
            if name != "rows":
                new[len(kept) :] = blank
            setattr(self, name, new)
        self.revision += 1


def joined(*parts: Ids) -> Ids:
    """Return the ids of all the parts, in their order."""
    filled = [part for part in parts if len(part)]
    if len(filled) > 1:
        return np.concatenate(filled)
    return filled[0] if filled else range(0)
