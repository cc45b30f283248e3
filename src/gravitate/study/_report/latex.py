"""Tables and figures as LaTeX that fits its page, in one column or two.

A table is a `table*` float, as two columns allow no `longtable`. So it is cut into parts here.
"""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle, product, zip_longest
from string import Template

import numpy as np

from gravitate._base.display import MISSING
from gravitate._base.types import Indices
from gravitate.study._report.tables import Cell, MeanError, Table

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
    "\N{GREEK SMALL LETTER OMICRON}": "$o$",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    # After a line break, these would be read as its options.
    **{symbol: f"{{{symbol}}}" for symbol in "[]*"},
    **{letter: letter for letter in "ßæÆœŒøØłŁ"},
}
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvc", strict=True))
#: The Greek letters that have a command of their name.
_GREEK = "αβγδεζηθικλμνξπρσςτυφχψωΓΔΘΛΞΠΣΦΨΩ"
_PAPER = Template(r"""\documentclass{article}
\usepackage[margin=1in]{geometry}
\usepackage{booktabs}
\usepackage{graphicx}
\begin{document}
\sloppy
{\centering\Large $title\par}\medskip
$body
\end{document}
""")
_TABLE = Template(r"""\begin{table*}[!htbp]
\sloppy\centering$caption\smallskip
\footnotesize\setlength{\tabcolsep}{4pt}
\providecommand{\resizebox}[3]{#3}
\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%
\begin{tabular}{$alignment}
\toprule
$rows
\bottomrule
\end{tabular}}
\par\smallskip\raggedright $note
\end{table*}
""")
_FIGURE = Template(r"""\begin{minipage}[t]{0.48\linewidth}\centering
\includegraphics[width=\linewidth,height=0.24\textheight,keepaspectratio]{$stem.pdf}
\caption{$caption}\label{fig:$stem}
\end{minipage}""")

#: The lines of a cell.
Lines = list[str]


def escape(text: str) -> str:
    """Text stays text. What pdflatex has no glyph for is shown by its code, as U+4E2D."""
    plain = unicodedata.normalize("NFKC", text)
    # Hyphens in a row would be set as a dash.
    return "{}".join("".join(map(_character, part)) for part in re.split("(?<=-)(?=-)", plain))


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii():
        return character if character.isprintable() else " "
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and (accent := _ACCENTS.get("".join(marks))):
        return rf"\{accent}{{{base}}}"
    if base in _GREEK:
        name = unicodedata.name(base).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if base.isupper() else name}$"
    return f"U+{ord(character):04X}"


def prose(text: str) -> str:
    """As `escape`, but a line may break within a long label."""
    words = (textwrap.wrap(word, 16) if len(word) > 24 else [word] for word in text.split())
    return " ".join(r"\allowbreak{}".join(map(escape, pieces)) for pieces in words)


def table_source(table: Table, label: str, context: str = "") -> str:
    """Each part repeats the header and the columns that name a row."""
    header = [_wrapped(name, _HEADER_WIDTH) for name in table.header]
    body = [[*map(partial(_lines, table), table.header, row)] for row in table.rows + table.footer]
    left = table.columns_with(str) | table.columns_with(MeanError)
    title = prose(table.title if context in ("", table.title) else f"{context}: {table.title}")
    caption, note = rf"\caption{{{title}.}}\label{{tab:{label}}}", table.note
    source = "% Needs booktabs and graphicx.\n"
    room = _LINES - max(map(len, header))
    parts = product(_column_parts([header, *body], table.keys), _row_parts(body, room))
    for number, (columns, rows) in enumerate(parts, start=1):
        # The header's cells stand on their last lines, so it is made from the bottom up.
        lines = _row([[*map(escape, header[k][::-1])] for k in columns])[::-1]
        for index in rows:
            if index in (rows[0], len(table.rows)):
                lines.append(r"\midrule")
            lines += _row([_cell(body[index][k], (index, k) in table.marked) for k in columns])
            if max(map(len, body[index])) > 1:
                lines[-1] += "[2pt]"
        source += _TABLE.substitute(
            caption=caption,
            alignment="".join("l" if k in left else "r" for k in columns),
            rows="\n".join(lines),
            note=prose(note),
        )
        if number % _FLOATS_IN_A_ROW == 0:
            source += "\\clearpage\n"
        caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{title} (continued).}}"
        note = note if table.footer else ""
    return source


def _row(cells: list[Lines]) -> Lines:
    return [" & ".join(line) + r" \\" for line in zip_longest(*cells, fillvalue="")]


def _cell(lines: Lines, is_bold: bool) -> Lines:
    first, *others = map(escape, lines)
    return [rf"\textbf{{{first}}}" if is_bold else first, *others]


def _lines(table: Table, heading: str, cell: Cell) -> Lines:
    def number(value: float) -> str:
        """The papers' own format."""
        return f"{value:.{table.digits - 1}E}".replace("-", "\N{MINUS SIGN}")

    if isinstance(cell, MeanError) and cell.mean is not None:
        mean = f"{number(cell.mean)} {cell.sign}".rstrip()
        return [mean] if cell.deviation is None else [mean, f"({number(cell.deviation)})"]
    if not isinstance(cell, float):
        return _wrapped(table.show(cell), _TEXT_WIDTH)
    return [f"{cell:.{table.decimals[heading]}f}" if heading in table.decimals else number(cell)]


def _wrapped(text: str, width: int) -> Lines:
    """Break at spaces, and within a word only if it is very long."""
    longest = max(map(len, text.split()), default=0)
    return textwrap.wrap(text, max(width, min(longest, 2 * width)), max_lines=6) or [""]


def _column_parts(rows: list[list[Lines]], keys: int) -> list[list[int]]:
    """Return the fewest parts that fit, with about as many columns in each, and two at least."""
    widths = _GAP + np.max([[max(map(len, cell)) for cell in row] for row in rows], axis=0)
    others, count = np.arange(keys, len(widths)), 1
    while True:
        parts = [[*range(keys), *part] for part in np.array_split(others, count)]
        if 2 * count >= len(others) or all(widths[part].sum() <= _WIDTH for part in parts):
            return parts
        count += 1


def _row_parts(rows: list[list[Lines]], room: int) -> list[Indices]:
    """Return parts of about equal height, each within so many lines."""
    lines = np.array([max(map(len, row)) for row in rows])
    heights = np.where(lines > 1, lines + 0.25, 1)
    # A part is at most one row taller than its share.
    count = int(heights.sum() / (room - heights.max(initial=0))) + 1
    cuts = heights.cumsum().searchsorted(heights.sum() * np.arange(1, count) / count)
    return np.split(np.arange(len(rows)), cuts)


def section_source(
    title: str, notes: Sequence[str], tables: Sequence[str], figures: Sequence[tuple[str, str]]
) -> Iterator[str]:
    """Yield its lines. `tables` are the stems of files, and `figures` have a stem and a caption."""
    yield rf"\section{{{prose(title)}}}"
    yield from (prose(note) + "\n" for note in notes)
    yield from (rf"\input{{{stem}}}" for stem in tables)
    for first in range(0, len(figures), _FIGURES_A_PAGE):
        yield "\\clearpage\n\\begin{figure*}[p]\n\\sloppy"
        page = figures[first : first + _FIGURES_A_PAGE]
        for (stem, caption), space in zip(page, cycle([r"\hfill", r"\par\bigskip"])):
            yield _FIGURE.substitute(stem=stem, caption=prose(caption)) + space
        yield r"\end{figure*}"
    yield r"\clearpage"


def paper_source(title: str, lines: Sequence[str]) -> str:
    return _PAPER.substitute(title=prose(title), body="\n".join(lines))
