"""The table of trials: a row for each point that was proposed or given, with what came of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gravitate._base.outputs import Outputs
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices

#: A range is much faster than a list, so ids stay one as long as they can.
Ids: TypeAlias = range | list[int]

# The states of a trial. The numbers stand in checkpoints.
PENDING = 0  # It has no value yet.
DONE = 1  # The run has evaluated it. If it failed, its value is NaN.
KNOWN = 2  # It was evaluated outside the run.
REJECTED = 3  # It is never evaluated, as it breaks `constraints` or has an equal trial's value.

#: The table keeps this many of the latest evaluations,
_KEPT = 10_000
#: or fewer if their variables would be more numbers than this, or their outputs ten times as many.
_MAX_NUMBERS = 1_000_000
_LEAST_KEPT = 100
#: What each column holds in a row that is not yet used.
_BLANKS = {
    "ids": 0, "rows": 0, "states": PENDING, "values": np.nan, "order": 0,
    "limited": np.nan, "violations": 0, "outputs": np.nan,
}  # fmt: skip
#: Longer text is cut to this many characters.
MAX_TEXT = 500
#: An output that first appears when the table has this many columns is left out.
_MAX_COLUMNS = 10_000


@stored("output-field", 1)
@dataclass(slots=True)
class Field:
    """An output of one shape and kind. The name None stands for the error."""

    name: str | None
    shape: list[int]
    is_text: bool
    start: int
    stop: int


@stored("output-columns", 1)
@dataclass
class OutputColumns:
    """Says which columns hold which output. Text stands as its place in `texts`."""

    fields: list[Field] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.width = self.fields[-1].stop if self.fields else 0
        self._codes = {text: code for code, text in enumerate(self.texts)}
        self._columns = {
            (each.name, tuple(each.shape), each.is_text): slice(each.start, each.stop)
            for each in self.fields
        }

    def encode(self, name: str | None, value: object) -> tuple[slice, float | Array | list[int]]:
        """Return the columns of a number, text or array, and what to put there."""
        if isinstance(value, float):
            return self._columns.get((name, (), False)) or self._add(name, (), False), value
        array = np.asarray(value)
        kind = name, array.shape, array.dtype.kind not in "biuf"
        columns = self._columns.get(kind) or self._add(*kind)
        if columns.start == columns.stop:
            return columns, np.nan
        return columns, [*map(self._code, array.flat)] if kind[2] else array.ravel()

    def decode(self, table: Array) -> Iterator[tuple[Field, NDArray[Any]]]:
        """Yield each field with its columns. Text comes as objects, with None where it lacks."""
        texts = np.array([*self.texts, None], object)
        for each in self.fields:
            if each.stop <= table.shape[1]:
                cells = table[:, each.start : each.stop]
                yield (
                    each,
                    texts[np.nan_to_num(cells, nan=-1).astype(int)] if each.is_text else cells,
                )

    def without_unused_text(self, table: Array) -> "OutputColumns":
        """Return a layout with only the text that the table uses, and change its codes to match."""
        columns = [c for each in self.fields if each.is_text for c in range(each.start, each.stop)]
        codes = table[:, columns]
        has_text = ~np.isnan(codes)
        used, codes[has_text] = np.unique(codes[has_text], return_inverse=True)
        table[:, columns] = codes
        return OutputColumns(self.fields.copy(), [self.texts[int(code)] for code in used])

    def _add(self, name: str | None, shape: tuple[int, ...], is_text: bool) -> slice:
        if self.width >= _MAX_COLUMNS and name is not None:
            return slice(0, 0)
        start, self.width = self.width, self.width + int(np.prod(shape))
        self.fields.append(Field(name, [*shape], is_text, start, self.width))
        return self._columns.setdefault((name, shape, is_text), slice(start, self.width))

    def _code(self, item: object) -> int:
        text = str(item)[:MAX_TEXT]
        if text not in self._codes:
            self._codes[text] = len(self.texts)
            self.texts.append(text)
        return self._codes[text]


@stored("trials", 2)
@dataclass(slots=True)
class Trials:
    """The columns have room beyond `count`. A trial's position changes, but its id never does."""

    ids: Indices
    rows: Array
    states: NDArray[np.uint8]
    values: Array
    #: The evaluations are listed in the order of these numbers, of which `clock` is the next.
    order: Indices
    # These three have no columns until they are needed.
    #: The limited outputs, which in a front begin with the objectives.
    limited: Array
    #: The total violation of `constraints` beyond their tolerance, and the largest one.
    violations: Array
    #: The small outputs and the errors, as `output_columns` lays them out.
    outputs: Array
    output_columns: OutputColumns = field(default_factory=OutputColumns)
    #: All that the function returned, by id, until the goal and the method have seen it.
    returned: dict[int, Outputs] = field(default_factory=dict)
    count: int = 0
    next_id: int = 0
    clock: int = 0

    @classmethod
    def empty(cls, dim: int) -> Self:
        whole, table = np.empty(0, np.intp), np.empty((0, 0))
        states, rows = np.empty(0, np.uint8), np.empty((0, dim))
        return cls(whole, rows, states, np.empty(0), whole, table, table, table)

    @property
    def capacity(self) -> int:
        """The count of evaluations that a long run keeps."""
        width = max(self.rows.shape[1], self.outputs.shape[1] // 10)
        return min(max(_MAX_NUMBERS // width, _LEAST_KEPT), _KEPT)

    def at(self, ids: Ids) -> slice | Indices:
        """Return the positions of these trials, as a slice if they are a range."""
        if isinstance(ids, range):
            start = self.count - self.next_id + ids.start  # Unless later rows have been dropped.
            if not (0 <= start < self.count and self.ids.item(start) == ids.start):
                start = int(self.ids[: self.count].searchsorted(ids.start))
            return slice(start, start + len(ids))
        return self.positions(ids)

    def positions(self, ids: Ids) -> Indices:
        return self.ids[: self.count].searchsorted(ids)

    def where(self, *states: int) -> Indices:
        """Return the positions of all the trials in these states, oldest first."""
        return np.flatnonzero(np.isin(self.states[: self.count], states, kind="sort"))

    def among(self, ids: Ids, state: int) -> Ids:
        """Return those of the ids that are in this state."""
        states = self.states[self.at(ids)].tobytes()
        if states.count(state) == len(ids):
            return ids
        return [trial for trial, own in zip(ids, states, strict=True) if own == state]

    def feasible(self, ids: Ids) -> Ids:
        """Return those of the ids that lie within the bounds and meet `constraints`."""
        if not self.violations.size:
            return ids
        totals = self.violations[self.at(ids), 0].tolist()
        return [trial for trial, total in zip(ids, totals, strict=True) if not total]

    def rows_of(self, ids: Ids) -> Array:
        """Return these trials' rows, perhaps as a view."""
        return self.rows[self.at(ids)]

    def add(self, rows: Array, state: int = PENDING) -> range:
        """Append rows, and return their ids."""
        start, stop = self.count, self.count + len(rows)
        if stop > len(self.states):
            ahead = min(16 * start, 2 * self.capacity)  # Few steps, as each copies the table.
            self.keep_only(np.arange(start), max(stop, 2 * start, ahead))
        ids = range(self.next_id, self.next_id + len(rows))
        self.ids[start:stop] = np.arange(ids.start, ids.stop)
        self.rows[start:stop], self.states[start:stop] = rows, state
        self.count, self.next_id = stop, ids.stop
        return ids

    def widen(self, column: str, width: int) -> None:
        """Give one of the optional columns at least this width."""
        narrow = getattr(self, column)
        if (more := width - narrow.shape[1]) > 0:
            blank = np.full((len(narrow), more), _BLANKS[column], float)
            setattr(self, column, np.hstack([narrow, blank]))

    def note_violations(self, ids: Ids, total: Array, largest: Array) -> None:
        self.widen("violations", 2)
        self.violations[self.at(ids)] = np.column_stack([total, largest])

    def note_output(self, position: int, name: str | None, value: object) -> None:
        """Keep an output for `result.trials`. The name None stands for the error."""
        columns, numbers = self.output_columns.encode(name, value)
        self.widen("outputs", self.output_columns.width)
        self.outputs[position, columns] = numbers

    def list_last(self, ids: Ids) -> None:
        """Put these trials at the end of the order of evaluations."""
        self.order[self.at(ids)] = np.arange(self.clock, self.clock + len(ids))
        self.clock += len(ids)

    def latest_evaluations(self) -> Indices:
        """Return the positions of the evaluations that a long run keeps, in their order."""
        positions = self.where(DONE, KNOWN)
        return positions[self.order[positions].argsort(kind="stable")][-self.capacity :]

    def keep_only(self, positions: Indices, room: int = 0) -> None:
        """Drop all the other rows. The columns are new arrays, so a `snapshot` stays as it was."""
        self.count = len(positions)
        for name, blank in _BLANKS.items():
            old = getattr(self, name)
            new = np.empty((room or self.count + self.capacity, *old.shape[1:]), old.dtype)
            old.take(positions, axis=0, out=new[: self.count], mode="clip")  # "clip" spares a copy.
            if name != "rows":
                new[self.count :] = blank
            setattr(self, name, new)
        self.output_columns = self.output_columns.without_unused_text(self.outputs)

    def clear(self) -> None:
        """Drop every row, and use the same arrays again."""
        self.limited[: self.count], self.violations[: self.count], self.count = np.nan, 0, 0

    def snapshot(self) -> Self:
        """Return a table without spare room, whose finished rows later changes do not touch."""
        used = {name: getattr(self, name)[: self.count] for name in _BLANKS}
        return replace(self, **used | {"states": used["states"].copy()})
