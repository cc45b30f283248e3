"""Outputs as columns of floats, so that the table of trials is small and quick to save."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravitate._base.stored import stored
from gravitate._base.types import Array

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
