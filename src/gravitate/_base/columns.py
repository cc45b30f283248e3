"""The names of the columns in a table of evaluations, such as a log."""

import re
from collections.abc import Sequence

from gravitate._base.outputs import element_names

#: A longer array is a field or a signal, and would drown the rest. Limited ones are always kept.
MAX_ELEMENTS = 100
_INDICES = re.compile(r"(\[(0|[1-9][0-9]{0,17})\])+\Z")


def variable_names(names: Sequence[str] | None, count: int) -> list[str]:
    """Return the variables' own names, or else x0, x1 and so on."""
    return list(names) if names else [f"x{index}" for index in range(count)]


def describe_error(error: BaseException) -> str:
    """Return the cell of the error column: the error's kind and message, on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())


def split_indices(column: str) -> tuple[str, tuple[int, ...]]:
    """Split `g[1][2]` into `g` and (1, 2). Any other column has no indices."""
    found = _INDICES.search(column)
    if found is None:
        return column, ()
    return column[: found.start()], tuple(map(int, found[0][1:-1].split("][")))


class ColumnNames:
    """Gives the variables, the value, the error and every output a column of its own.

    A name that is taken gets a `_`. So does the name that this would take in turn. An output's
    column thus depends only on the variables, and the output can be told from its column.

    Examples
    --------
    >>> names = ColumnNames(["z", "value"])
    >>> names.fixed
    ['z', 'value', 'value_', 'error']
    >>> names.of_output("z"), names.of_output("z_"), names.of_output("mass")
    (['z_'], ['z__'], ['mass'])
    >>> names.of_output("g", (2,)), names.of_output("g[0]")
    (['g[0]', 'g[1]'], ['g[0]_'])
    >>> names.output_in("g[1]"), names.output_in("g[0]_")
    (('g', (1,)), ('g[0]', ()))
    """

    def __init__(self, variables: Sequence[str], has_value: bool = True) -> None:
        self.variables = list(variables)
        self.value, self.error = self._unused("value"), self._unused("error")
        #: The columns that come before those of the outputs.
        self.fixed = [*variables, self.value, self.error] if has_value else [*variables]
        self._taken = set(self.fixed)
        # A variable g[0] would share its column with an element of an array g.
        self._taken_for_arrays = self._taken | {split_indices(name)[0] for name in variables}

    def of_output(self, name: str, shape: tuple[int, ...] = ()) -> list[str]:
        """Return the column of an output, or for an array the column of each element."""
        stem = name.rstrip("_")
        underscores = len(name) - len(stem)
        # Of the free names among stem, stem_, stem__ and so on, take the one of the same rank.
        while (is_taken := self._is_taken(stem, bool(shape))) or underscores:
            if not is_taken:
                underscores -= 1
            stem += "_"
        return element_names(stem, shape)

    def output_in(self, column: str) -> tuple[str, tuple[int, ...]]:
        """Return the output that a column holds, and which element of it."""
        stem, index = split_indices(column)
        shorter = (stem[:end] for end in range(len(stem.rstrip("_")), len(stem)))
        added = sum(self._is_taken(name, bool(index)) for name in shorter)
        return stem[: len(stem) - added], index

    def _is_taken(self, name: str, is_array: bool) -> bool:
        taken = self._taken_for_arrays if is_array else self._taken
        return name in taken or bool(_INDICES.search(name))

    def _unused(self, name: str) -> str:
        while name in self.variables:
            name += "_"
        return name
