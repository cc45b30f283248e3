"""Tables and figures as LaTeX that fits its page, in one column or two.

A table is a `table*` float, as two columns allow no `longtable`. So it is cut into parts here.
"""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from gravitate.study._report.tables import MISSING, Cell, Outcome, Table

#: What fits on a page at \footnotesize: characters, with those between columns, and lines.
_WIDTH, _GAP, _LINES = 126, 2, 42
#: A header is wrapped at this many characters, and a text cell at the second.
_HEADER_WIDTH, _TEXT_WIDTH = 12, 40
#: LaTeX holds back only so many floats.
_FLOATS_IN_A_ROW, _FIGURES_A_PAGE = 12, 6
_ESCAPES = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    MISSING: "--",
    "\N{MINUS SIGN}": "$-$",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    # After a line break, these would be read as its options.
    **{symbol: f"{{{symbol}}}" for symbol in "[]*"},
    **{letter: letter for letter in "ßæÆœŒøØłŁ"},
}
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvc", strict=True))
_GREEK_CAPITALS = ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "phi", "psi", "omega")
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=1in]{geometry}
\usepackage{booktabs}
\usepackage{graphicx}
\begin{document}
\sloppy
"""


def escape(text: str) -> str:
    """Text stays text. What pdflatex has no glyph for is shown by its code, as U+4E2D."""
    plain = unicodedata.normalize("NFKC", text)
    return "".join(map(_character, plain, plain[1:] + " "))


def _character(character: str, following: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character == following == "-":
        return "-{}"
    if character.isascii():
        return character if character.isprintable() else " "
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(base, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL" and "\N{GREEK SMALL LETTER ALPHA}" <= base <= "\u03c9":
            return "$o$" if name == "omicron" else f"$\\{name}$"
        if name in _GREEK_CAPITALS:
            return f"$\\{name.title()}$"
    return f"U+{ord(character):04X}"


def prose(text: str) -> str:
    """As `escape`, but a line may break within a long label."""
    words = (textwrap.wrap(word, 16) if len(word) > 24 else [word] for word in text.split())
    return " ".join(r"\allowbreak{}".join(map(escape, pieces)) for pieces in words)


def table_source(table: Table, label: str, context: str = "") -> str:
    """Each part repeats the header and the columns that name a row."""
    header = [_wrapped(name, _HEADER_WIDTH) for name in table.header]
    body = [
        [_lines(table, cell, column) for column, cell in enumerate(row)]
        for row in (*table.rows, *table.footer)
    ]
    title = prose(f"{context}: {table.title}" if context else table.title)
    floats: list[str] = []
    for columns in _column_parts(table, [header, *body]):
        room = _LINES - max(len(header[column]) for column in columns)
        for rows in _row_parts([[row[column] for column in columns] for row in body], room):
            caption = rf"\caption{{{title}.}}\label{{tab:{label}}}"
            if floats:
                caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{title} (continued).}}"
            tabular = _tabular(table, header, body, rows, columns)
            floats.append(
                _float(caption, tabular, table.note if table.footer or not floats else "")
            )
            floats[-1] += "\\clearpage\n" * (len(floats) % _FLOATS_IN_A_ROW == 0)
    return "% Needs booktabs and graphicx.\n" + "\n".join(floats)


def _float(caption: str, tabular: list[str], note: str) -> str:
    lines = [
        r"\begin{table*}[!htbp]",
        rf"\sloppy\centering{caption}\smallskip",
        r"\footnotesize\setlength{\tabcolsep}{4pt}",
        r"\providecommand{\resizebox}[3]{#3}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        *tabular,
        *([rf"\par\smallskip\raggedright {prose(note)}"] if note else []),
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


Lines = list[str]


def _tabular(
    table: Table, header: list[Lines], body: list[list[Lines]], rows: range, columns: list[int]
) -> list[str]:
    def row_source(cells: list[Lines], index: int) -> Iterator[str]:
        height = max(len(cells[column]) for column in columns)
        for line in range(height):
            texts = []
            for column in columns:
                blank = [""] * (height - len(cells[column]))
                text = (blank + cells[column] if index < 0 else cells[column] + blank)[line]
                is_bold = (index, column) in table.marked and not line
                texts.append(rf"\textbf{{{escape(text)}}}" if is_bold else escape(text))
            yield " & ".join(texts) + r" \\" + "[2pt]" * (index >= 0 < line == height - 1)

    signed = {k for row in table.rows for k, cell in enumerate(row) if isinstance(cell, Outcome)}
    alignment = "".join("l" if k in signed or table.is_text(k) else "r" for k in columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *row_source(header, -1)]
    for index in rows:
        lines += [r"\midrule"] * (index in (rows.start, len(table.rows)))
        lines += row_source(body[index], index)
    return [*lines, r"\bottomrule", r"\end{tabular}}"]


def _lines(table: Table, cell: Cell, column: int) -> Lines:
    if isinstance(cell, Outcome) and cell.mean is not None:
        spread = [] if cell.deviation is None else [f"({number(cell.deviation, table.digits)})"]
        return [f"{number(cell.mean, table.digits)} {cell.sign}".rstrip(), *spread]
    if not isinstance(cell, float):
        return _wrapped(table.show(cell), _TEXT_WIDTH)
    decimals = table.decimals.get(table.header[column])
    return [number(cell, table.digits) if decimals is None else f"{cell:.{decimals}f}"]


def number(value: float, digits: int) -> str:
    """The papers' own format."""
    return f"{value:.{digits - 1}E}".replace("-", "\N{MINUS SIGN}")


def _wrapped(text: str, width: int) -> Lines:
    """Break at spaces and before a bracket, and within a word only if it is very long."""
    lines = [""]
    for word in re.findall(rf"\s*\S[^\s(]{{0,{2 * width}}}", text):
        if lines[-1] and len(lines[-1] + word) > width:
            lines.append("")
        lines[-1] = (lines[-1] + word).lstrip()
    return lines if len(lines) <= 6 else [*lines[:5], "..."]


def _column_parts(table: Table, rows: list[list[Lines]]) -> list[list[int]]:
    """Return the fewest parts that fit, with about as many columns in each."""
    count, keys = len(table.header), list(range(table.keys))
    widths = [
        _GAP + max(len(line) for row in rows for line in [*row[column], ""])
        for column in range(count)
    ]
    others = count - table.keys
    for parts in range(1, others + 1):
        edges = [table.keys + -(-others * part // parts) for part in range(parts + 1)]
        found = [keys + list(range(edges[part], edges[part + 1])) for part in range(parts)]
        fits = all(sum(widths[column] for column in columns) <= _WIDTH for columns in found)
        if fits or others <= 2 * parts:
            return found
    return [keys]


def _row_parts(rows: list[list[Lines]], room: int) -> Iterator[range]:
    heights = [(tallest := max(map(len, row))) + 0.25 * (tallest > 1) for row in rows]
    even = sum(heights) / max(-(-sum(heights) // (room - 2)), 1)
    start, used = 0, 0.0
    for index, height in enumerate(heights):
        if used >= even or used + height > room:
            yield range(start, index)
            start, used = index, 0.0
        used += height
    yield range(start, len(rows))


def section_source(
    title: str, notes: Sequence[str], tables: Sequence[str], figures: Sequence[tuple[str, str]]
) -> str:
    """`tables` are the stems of their files, and `figures` have a stem and a caption."""
    lines = [rf"\section{{{prose(title)}}}", *(prose(note) + "\n" for note in notes)]
    lines += [rf"\input{{{stem}}}" for stem in tables]
    for first in range(0, len(figures), _FIGURES_A_PAGE):
        lines += [r"\clearpage", r"\begin{figure*}[p]", r"\sloppy"]
        for place, (stem, caption) in enumerate(figures[first : first + _FIGURES_A_PAGE]):
            size = r"width=\linewidth,height=0.24\textheight,keepaspectratio"
            lines += [
                r"\begin{minipage}[t]{0.48\linewidth}\centering",
                rf"\includegraphics[{size}]{{{stem}.pdf}}",
                rf"\caption{{{prose(caption)}}}\label{{fig:{stem}}}",
                r"\end{minipage}" + (r"\par\bigskip" if place % 2 else r"\hfill"),
            ]
        lines += [r"\end{figure*}"]
    return "\n".join([*lines, r"\clearpage", ""])


def paper_source(title: str, notes: Sequence[str], sections: Sequence[str]) -> str:
    heading = rf"{{\centering\Large {prose(title)}\par}}\medskip"
    lines = [_PREAMBLE + heading, *(prose(note) + "\n" for note in notes), *sections]
    return "\n".join([*lines, r"\end{document}", ""])
