"""The rules for digits, labels and axes that every page and plot shares, and their templates."""

import math
import re
from collections.abc import Sequence

import jinja2

from gravitate._base.types import Array

MISSING = "\N{EN DASH}"


def shown(value: object, digits: int = 6) -> str:
    """Return a value as a reader wants it: a number with a few digits, and a dash for NaN."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return MISSING
    text = f"{value:z.{digits}g}"
    if 10**digits <= abs(float(text)) < 1e7:
        return f"{value:.0f}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def limit_in_words(low: float | None, high: float | None) -> str:
    least, most = shown(low, 7), shown(high, 7)
    if low is None:
        return "any" if high is None else f"at most {most}"
    if high is None:
        return f"at least {least}"
    return f"exactly {least}" if low == high else f"{least} to {most}"


def shortened(label: str, most: int = 46) -> str:
    """Cut a long label in the middle, as its end often tells it from the others."""
    return label if len(label) <= most else f"{label[: most // 2 - 1]}..{label[1 - most // 2 :]}"


def distinct_labels(labels: Sequence[str], most: int) -> list[str]:
    """Shorten labels. If that would make two alike, leave out their settings' names first."""
    for forms in (labels, [re.sub(r"\w+=", "", label) for label in labels]):
        short = [shortened(form, most) for form in forms]
        if len(set(short)) == len(labels):
            return short
    return [f"{k}: {shortened(label, most - 4)}" for k, label in enumerate(labels, start=1)]


def spans_decades(values: Array) -> bool:
    """Whether errors or best values need a logarithmic axis. A 0 does not rule that out."""
    sizes = values[(values > 0) & (values < math.inf)]
    return bool(len(sizes) and sizes.max() / 30 > sizes.min() and not (values < 0).any())


#: A template is named by its path in the package. Whatever is put into one stays text.
TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("gravitate", ""),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
TEMPLATES.filters.update(shown=shown, shortened=shortened)
