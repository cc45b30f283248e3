"""Put values into cells of a worksheet's XML, and leave the rest of its text as it is."""

import re
from collections.abc import Mapping
from xml.sax.saxutils import escape

from gravitate.sheets.sheet import NewRow, column_letters

#: Some programs give every tag a prefix, such as x:row.
_DATA = re.compile(r"<(\w+:|)sheetData\s*(?:/>|>(.*)</\1sheetData>)", re.DOTALL)
_ROW = re.compile(r"<((?:\w+:)?row)\b([^>]*?)(?:/>|>(.*?)</\1>)", re.DOTALL)
_CELL = re.compile(r"<((?:\w+:)?c)\b([^>]*?)(?:/>|>(.*?)</\1>)", re.DOTALL)
_SAVED_VALUE = re.compile(r"<((?:\w+:)?v)\b[^>]*?(?:/>|>.*?</\1>)", re.DOTALL)
_DIMENSION = re.compile(r'(<(?:\w+:)?dimension ref=")([A-Z]+\d+)(?::([A-Z]+)(\d+))?')


def with_cells(xml: str, rows: Mapping[int, NewRow], like: int | None) -> str:
    """Return the XML with these values by row number. A new cell has the style of row `like`."""
    data = _DATA.search(xml)
    assert data is not None
    prefix, found = data[1], [*_ROW.finditer(data[2] or "")]
    if not all(_attribute(row[2], "r") for row in found):
        raise ValueError("The workbook's rows have no numbers. Save it again in a spreadsheet.")
    old = {int(_attribute(row[2], "r")): row for row in found}
    texts = {number: row[0] for number, row in old.items()}
    styles = _cells(old[like][3]) if like in old else {}
    for number, values in rows.items():
        attributes, content = old[number].group(2, 3) if number in old else (f' r="{number}"', "")
        cells = {letters: _to_be_recalculated(cell) for letters, cell in _cells(content).items()}
        for place, value in values.items():
            letters = column_letters(place)
            style = _attribute(cells.get(letters) or styles.get(letters, ""), "s")
            cells[letters] = _cell(prefix, f"{letters}{number}", style, value)
        content = "".join(cells[letters] for letters in sorted(cells, key=_order))
        attributes = re.sub(r' spans="[^"]*"', "", attributes)  # It is only a hint of the columns.
        texts[number] = f"<{prefix}row{attributes}>{content}</{prefix}row>"
    table = f"<{prefix}sheetData>{''.join(texts[k] for k in sorted(texts))}</{prefix}sheetData>"
    return _with_extent(xml[: data.start()], rows) + table + xml[data.end() :]


def _attribute(text: str, name: str) -> str:
    found = re.search(rf"""\s{name}=["']([^"']*)""", text.partition(">")[0])
    return found[1] if found else ""


def _cells(content: str | None) -> dict[str, str]:
    """Return the XML of each cell of a row, by its column's letters."""
    cells = {
        _attribute(c[2], "r").rstrip("0123456789"): c[0] for c in _CELL.finditer(content or "")
    }
    if "" in cells:
        raise ValueError("The workbook's cells have no addresses. Save it again in a spreadsheet.")
    return cells


def _to_be_recalculated(cell: str) -> str:
    """Drop the saved value of a formula, which was worked out when its row was blank."""
    return _SAVED_VALUE.sub("", cell) if re.search(r"<(\w+:)?f\b", cell) else cell


def _cell(prefix: str, address: str, style: str, value: object) -> str:
    start = f'<{prefix}c r="{address}"' + f' s="{style}"' * bool(style)
    if not isinstance(value, str):
        return f"{start}><{prefix}v>{value!r}</{prefix}v></{prefix}c>"
    text = f'<{prefix}t xml:space="preserve">{escape(value)}</{prefix}t>'
    return f'{start} t="inlineStr"><{prefix}is>{text}</{prefix}is></{prefix}c>'


def _order(letters: str) -> tuple[int, str]:
    return len(letters), letters


def _with_extent(head: str, rows: Mapping[int, NewRow]) -> str:
    """Widen the stated extent of the sheet, as some readers stop at it."""

    def widened(found: re.Match[str]) -> str:
        columns = [column_letters(place) for row in rows.values() for place in row]
        last = max([found[3] or "A", *columns], key=_order)
        return f"{found[1]}{found[2]}:{last}{max(int(found[4] or 1), *rows)}"

    return _DIMENSION.sub(widened, head, count=1)
