"""Put values into cells of a worksheet's XML, and leave the rest of its text as it is."""

import re
from collections.abc import Callable, Mapping
from xml.sax.saxutils import escape

from gravitate._files.sheets.sheet import NewRow, column_letters

#: Some programs give every tag a prefix, such as x:row.
_DATA = r"(?s)<(\w+:|)sheetData\s*(?:/>|>(.*)</\1sheetData>)"
_ROW = r"""(?s)<((?:\w+:)?row)\b([^>]*?\sr=["'](\d+)[^>]*?)(?:/>|>(.*?)</\1>)"""
_CELL = r"""(?s)<((?:\w+:)?c)\b[^>]*?\sr=["']([A-Z]+)[^>]*?(?:/>|>.*?</\1>)"""
_STYLE = r"""(?:[^>]*?(\ss=["']\d+["']))?"""
_WITHOUT_ADDRESS = r"<(\w+:)?(row|c)\b(?![^>]*\sr=)"
#: A formula's saved value was worked out when its row was blank.
_SAVED_VALUE = r"(</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*<((?:\w+:)?v)\b[^>]*>[^<]*</\2>"
#: What would hide a row, and a mere hint of its columns.
_STALE = r' (?:hidden|spans)="[^"]*"| ht="0[.0]*"'
#: The sheet's stated extent is optional, and some readers would stop at an outdated one.
_DIMENSION = r"</?(?:\w+:)?dimension\b[^>]*>"


def with_cells(
    xml: str, rows: Mapping[int, NewRow], like: int, keeps_style: Callable[[int, int], bool]
) -> str:
    """Return the XML with these values by row number, in rows that are visible.

    A new cell has the style of row `like`. `keeps_style` is asked with a cell's row and place.
    """
    head, prefix, data, tail = re.split(_DATA, xml)
    if re.search(_WITHOUT_ADDRESS, data := data or ""):
        raise ValueError("The workbook's cells have no addresses. Save it again in a spreadsheet.")
    old = {int(row[3]): row for row in re.finditer(_ROW, data)}
    texts = {number: row[0] for number, row in old.items()}
    styles = _cells(texts.get(like, ""))
    for number, values in rows.items():
        attributes = re.sub(_STALE, "", old[number][2]) if number in old else f' r="{number}"'
        cells = _cells(re.sub(_SAVED_VALUE, r"\1", texts.get(number, "")))
        for place, value in values.items():
            letters = column_letters(place)
            style = re.findall(_STYLE, (styles | cells).get(letters, ""))[0]
            style = style if keeps_style(number, place) else ""
            cells[letters] = _cell(prefix, f'r="{letters}{number}"{style}', value)
        content = "".join(cells[each] for each in sorted(cells, key=lambda each: each.rjust(3)))
        texts[number] = f"<{prefix}row{attributes}>{content}</{prefix}row>"
    data = "".join(texts[number] for number in sorted(texts))
    return f"{re.sub(_DIMENSION, '', head)}<{prefix}sheetData>{data}</{prefix}sheetData>{tail}"


def with_last_row(xml: str, header: int, last: int) -> str:
    """Let the table or the filter that starts at the header reach down to this row."""
    reach = rf'((?:table|autoFilter)\b[^>]* ref="[A-Z]+{header}:[A-Z]+)(\d+)'
    return re.sub(reach, lambda found: found[1] + str(max(int(found[2]), last)), xml)


def _cells(row: str) -> dict[str, str]:
    """Return the XML of each cell of a row, by its column's letters."""
    return {cell[2]: cell[0] for cell in re.finditer(_CELL, row)}


def _cell(prefix: str, attributes: str, value: object) -> str:
    content = f"><{prefix}v>{value!r}</{prefix}v>"
    if isinstance(value, str):
        text = f'<{prefix}t xml:space="preserve">{escape(value)}</{prefix}t>'
        content = f' t="inlineStr"><{prefix}is>{text}</{prefix}is>'
    return f"<{prefix}c {attributes}{content}</{prefix}c>"
