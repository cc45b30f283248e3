"""Which spellings are one label or category."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

_WIDE_OR_NARROW = re.compile("[\u3000\uff01-\uffee]+")


def fold_form(text: str) -> str:
    """Without differences of Unicode form or width. NFKC would also flatten exponents."""
    if text.isascii():
        return text
    plain = _WIDE_OR_NARROW.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    return unicodedata.normalize("NFC", plain)


def category_key(cell: str) -> str:
    return re.sub(r"(?<=[^.])[.\N{IDEOGRAPHIC FULL STOP}]$", "", fold_form(cell))


def unify(
    name: str, counts: Mapping[str, int], key: Callable[[str], str] = category_key
) -> tuple[dict[str, str], list[str]]:
    """Return the commonest spelling of each value, by any of its spellings, and any notices."""
    commonest: dict[str, str] = {}
    spelt = {
        cell: commonest.setdefault(key(cell), cell) for cell, _ in Counter(counts).most_common()
    }
    notices = []
    if merged := [f"{cell!a} as {to!a}" for cell, to in spelt.items() if cell != to]:
        notices.append(f"In {name!r}, spellings of one value are merged: {listed(merged, 3)}.")
    by_case: dict[str, str] = {}
    for folded, cell in commonest.items():
        if (twin := by_case.setdefault(folded.casefold(), cell)) != cell:
            notices.append(
                f"Some values of {name!r} differ only in letter case, as {twin!r} and {cell!r}, "
                "and are kept apart."
            )
            break
    return spelt, notices


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return ", ".join(names[:most]) + more


def unique(names: Iterable[str]) -> list[str]:
    """Number the repeats."""
    taken: dict[str, None] = {}
    repeats = Counter[str]()
    for name in names:
        candidate = name
        while candidate in taken:
            repeats[name] += 1
            candidate = f"{name} ({repeats[name] + 1})"
        taken[candidate] = None
    return list(taken)
