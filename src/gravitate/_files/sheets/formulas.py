"""Find the empty cell that a formula depends on, as a spreadsheet reads such a cell as 0.

Nothing is calculated. A function needs every cell that it refers to, unless it is known not to.
"""

import re
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import TypeAlias

from gravitate._files.numbers import is_missing
from gravitate._files.sheets.book import Area, Book, Cell

#: Stands for the empty cell that may lie behind a formula which cannot be followed.
UNKNOWN: Cell = "", 0, 0

#: A reference, a name or a number. A sheet's title may be in quotes, and a column in brackets.
_WORD = r"(?:'[^']*'|\[(?:'.|\[(?:'.|[^]'])*]|[^]['])*]|[\w.$!:#\\])++"
_TOKEN = re.compile(rf'"[^"]*"|{_WORD}\(?|\S')
_REFERENCE = r"(?!(?:[\d.]+E?\d*|TRUE|#N|_xlpm.*)$)[\w$'[#:\\]"
#: These turn a formula into a plainer one that needs the same cells, in this order.
_REWRITES = {
    r"_xlfn\.": "",
    r"\bFALSE\b(\(\))?": "0",
    r"INDEX\(([^()]*), ?MATCH\(([^()]*), ?0\)\)": r"XLOOKUP(\2,\1)",
    r"SUM\(([^()]*)\)/COUNTA?\(\1\)": r"AVERAGE(\1)",
    # Some programs spell a whole column with its last row.
    r"\$?\d+(:\$?[A-Z]+)\$?(65536|\d{6,})\b": r"\1",
    # A test for a blank needs its cell as a reading would.
    r'IS(?:BLANK|NUMBER)\(([^()]*)\)|(?:=|<>)""(?!")': r"\1",
    # A test for a word, as in a column of ticks, does not.
    rf'(?<=[(,]){_WORD}(=|<>)"[^"]+"': "1",
    # One reading stands in for another.
    rf"IF\(({_WORD}),(?:\1,(?!\d)({_WORD})|(?!\d)({_WORD}),\1)\)": r"AVERAGE(\1,\2\3)",
}
#: These take a column to mean its cell in the formula's own row. Mere brackets have no name.
_SCALAR = r"|IF|IFERROR|ROUND.*|ABS|SQRT|EXP|LN|LOG|LOG10|SINGLE"
#: These pass over empty cells. A comma stands for an argument, as MAX of two may be a mere cap.
_POOLING = (
    r"(AVERAGE(IFS?)?|(GEO|TRIM)MEAN|MEDIAN|(STDEV|VAR)[.SP]*|COUNT(A|BLANK|IF)?|AND|OR"
    r"|SLOPE|INTERCEPT|RSQ|LARGE|SMALL),+|MIN,|MAX,"
)
_LOOKING_UP = r".?LOOKUP|INDEX|X?MATCH|(SUM|AVERAGE)IFS?"
#: A lookup that finds an empty cell makes its formula 0, unless that has one of these.
_HIDES_A_ZERO = r"[-+^]|EXP|MAX|IF(ERROR|NA)\(.*,[1-9][\d.]*\)$"
#: An IF that may show 0 until all of its readings are in.
_STAND_IN = r"\bIF\(.*,0[,)]"
#: What people type where a reading is yet to come. IFERROR would turn it into a 0.
_PLACEHOLDER = re.compile(r"(?i)\W+|tb[acd]|n\.?[dm]\.?|pending|to ?do|missing|none|not \w+.*")
_UNTRACEABLE = r"INDIRECT|OFFSET|GETPIVOTDATA|ANCHORARRAY|.*:.*"

#: A sign or a constant, a reference, or the empty cell that an inner function depends on.
_Term: TypeAlias = str | Area | Cell | None
_Arguments: TypeAlias = tuple[tuple[_Term, ...], ...]


class Formulas:
    def __init__(self, book: Book) -> None:
        self._book = book
        # Many rows may share a cell, or a whole table.
        self._gap_at, self._gap_among = cache(self._at), cache(self._among)
        self._texts = cache(lambda area: [book.text(cell).lower() for cell in product(*area)])

    def gap_behind(self, cell: Cell) -> Cell | None:
        """Return an empty cell that this one's formula depends on, or UNKNOWN, or else None."""
        try:
            return self._call("", _tokens(self._book.formula(cell)), cell)
        except (LookupError, TypeError, ValueError, RecursionError):  # Another file, or a circle.
            return UNKNOWN

    def _at(self, cell: Cell) -> Cell | None:
        """Return this cell if it is empty, and else the empty cell that it depends on."""
        text = self._book.text(cell)
        return cell if is_missing(text) or _PLACEHOLDER.fullmatch(text) else self.gap_behind(cell)

    def _call(self, name: str, tokens: Iterator[str], cell: Cell) -> Cell | None:
        """Read a function's arguments up to its closing bracket, and return its empty cell."""
        arguments: list[tuple[_Term, ...]] = [()]
        while (token := self._book.meaning(next(tokens, ")"), cell)) != ")":
            term: _Term = token
            if token.endswith("("):
                term = self._call(token[:-1], tokens, cell)
            elif not _TOKEN.fullmatch(token):  # It was the name of a formula.
                term = self._call("", _tokens(token), cell)
            elif re.match(_REFERENCE, token):
                term = area = self._book.area(token, *cell[:2])
                if re.fullmatch(_SCALAR, name) and area.titles == cell[:1] and cell[1] in area.rows:
                    term = area._replace(rows=cell[1:2])
            if token == ",":
                arguments.append(())
            else:
                arguments[-1] += (term,)
        return self._in_function(name, tuple(arguments), cell)

    def _in_function(self, name: str, arguments: _Arguments, cell: Cell) -> Cell | None:
        match name, arguments:
            case "VLOOKUP", [[Area() as key], [Area(titles, rows, columns)], [str(place)], ["0"]]:
                keys, found = (Area(titles, rows, (columns[k],)) for k in (0, int(place) - 1))
                return self._look_up(key, keys, found)
            case "XLOOKUP", [[Area() as key], [Area() as keys], [Area() as found]]:
                return self._look_up(key, keys, found)
        formula, is_zero = self._book.formula(cell), self._book.text(cell) == "0"
        is_lookup = re.fullmatch(_LOOKING_UP, name)
        if re.fullmatch(_UNTRACEABLE, name) or (is_zero and is_lookup):
            return UNKNOWN
        is_stand_in = is_zero and re.search(_STAND_IN, formula)
        has_found = is_lookup and not re.search(_HIDES_A_ZERO, formula)
        is_pooling = has_found or re.fullmatch(_POOLING, name + "," * len(arguments))
        return self._gap_among(arguments, bool(is_pooling) and not is_stand_in)

    def _look_up(self, key: Area, keys: Area, found: Area) -> Cell | None:
        """A key that is not in the table raises ValueError."""
        place = self._texts(keys).index(self._texts(key)[0])
        return self._gap_at([*product(*found)][place])

    def _among(self, arguments: _Arguments, is_pooling: bool) -> Cell | None:
        """Pooling passes over an empty cell, but not over the 0 that a formula has made of one."""
        pool: list[Cell] = []
        needed: list[Cell] = []
        for terms in arguments:
            for term in terms:
                if isinstance(term, Area):
                    (pool if is_pooling and len(terms) == 1 else needed).extend(product(*term))
                elif isinstance(term, tuple):
                    return term
        filled = [cell for cell in pool if self._gap_at(cell) != cell]
        return next(filter(None, map(self._gap_at, needed + (filled or pool))), None)


def _tokens(formula: str) -> Iterator[str]:
    for pattern, plainer in _REWRITES.items():
        formula = re.sub(pattern, plainer, formula)
    return iter(_TOKEN.findall(formula))
