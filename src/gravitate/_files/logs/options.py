"""How a log names the options of a Choice."""

import re
from collections import Counter
from collections.abc import Sequence

from gravitate._files.logs.cells import folded, plain, read_number, read_text

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+(?=>)")


def option_labels(options: Sequence[object]) -> list[str]:
    """Return a text for each option of a Choice, which no different option has.

    Options that print alike get their type, and if that is not enough their position too.

    Examples
    --------
    >>> option_labels([1, "1", 2])
    ['1 (int)', '1 (str)', '2']
    """
    keys = [(type(o), repr(o) if isinstance(o, str | int | float) else id(o)) for o in options]
    texts = {key: _option_text(option) for key, option in zip(keys, options, strict=True)}
    text_counts = Counter(texts.values())
    typed = {
        key: f"{text} ({key[0].__name__})".lstrip()
        for key, text in texts.items()
        if text_counts[text] > 1
    }
    typed_counts = Counter(typed.values())
    labels, used = dict(texts), set(text_counts)
    for key, label in typed.items():
        while typed_counts[label] > 1 or label in used:
            label += f" #{keys.index(key) + 1}"
        labels[key] = label
        used.add(label)
    return [labels[key] for key in keys]


def match_options(options: Sequence[object], cells: set[str], mark: str) -> dict[str, int]:
    """Return the index of the option that each cell names. Other cells are left out."""
    labels = option_labels(options)
    exact = {cell: labels.index(read_text(cell)) for cell in cells if read_text(cell) in labels}
    # If the file spells a text exactly too, another spelling is an option that has been removed.
    settled = {index for index in exact.values() if isinstance(options[index], str)}
    texts = [*map(_option_text, options)]
    matches = dict(exact)
    for cell in cells - exact.keys():
        similar = _similar_texts(_without_addresses(read_text(cell)), texts, mark)
        if len({labels[index] for index in similar}) == 1 and similar[0] not in settled:
            matches[cell] = similar[0]
    return matches


def _similar_texts(cell: str, texts: list[str], mark: str) -> list[int]:
    """Return the indices of the texts that a spreadsheet could have turned into this cell."""
    for form in (plain, folded):
        if found := [index for index, text in enumerate(texts) if form(text) == form(cell)]:
            return found
    number = read_number(cell, mark)
    if number is None:
        number = read_number(cell, ",")
    if number is None:
        return []
    return [index for index, text in enumerate(texts) if read_number(text, ".") == number]


def _option_text(option: object) -> str:
    """Return how an option prints. An address is left out, as it differs in the next process."""
    if isinstance(option, str):
        return str.__str__(option)  # The value, also of a member of an Enum.
    return "" if option is None else _without_addresses(str(option))


def _without_addresses(text: str) -> str:
    """Shorten `<function f at 0x7f3a>` to `<function f>`."""
    return _ADDRESS.sub("", text)
