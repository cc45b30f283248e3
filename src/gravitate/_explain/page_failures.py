"""The section of the page on where evaluations failed, and why."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from gravitate._base.columns import ColumnNames
from gravitate._base.types import Mask
from gravitate._explain.chart import Axis, Chart, gallery
from gravitate._explain.evidence import Evidence
from gravitate._explain.findings import Findings
from gravitate._explain.markup import Html, note, section, shown, table, tag
from gravitate._explain.page_figures import axis_of
from gravitate._space.variables import Choice

_MOST_CAUSES, _LONGEST_CAUSE = 5, 160
#: A split of the trials is worth telling if its chi-square is at least this. That is far above the
#: usual 4, as it is the best of many splits.
_TELLING = 12
_LEAST_FAILURES = 3


class _Split(NamedTuple):
    chi_square: float
    variable: int
    words: str
    #: The trials on the side where more fail.
    inside: Mask


def failures(findings: Findings) -> Html:
    evidence = findings.evidence
    if evidence is None or findings.lack:
        return Html()
    record = evidence.record
    is_missing = np.isnan(np.hstack([record.values, record.limited]))
    if not (has_failed := np.asarray(is_missing.any(axis=1))).any():
        return Html()
    words = f"{has_failed.sum():,} of {len(has_failed):,} trials failed, or lacked an output."
    splits = sorted(
        (_best_split(evidence, k, has_failed) for k in evidence.space.free.tolist()),
        reverse=True,
        key=lambda each: each.chi_square,
    )
    if splits and splits[0].chi_square >= _TELLING and has_failed.sum() >= _LEAST_FAILURES:
        inside = splits[0].inside
        counts = (f"{has_failed[side].sum():,} of {side.sum():,}" for side in (inside, ~inside))
        words += f" Where {splits[0].words}, {next(counts)} did, against {next(counts)} elsewhere."
    elif has_failed.sum() >= _LEAST_FAILURES:
        words += " No single variable tells them from the others."
    names = [*record.objectives, *record.limits]
    errors = findings.result.trials[ColumnNames(evidence.names).error]
    causes = Counter(
        _cause(errors[trial], [names[k] for k in np.flatnonzero(is_missing[trial])], len(names))
        for trial in np.flatnonzero(has_failed)
    )
    return section(
        "Where it failed",
        tag("p", words),
        _map(evidence, [each.variable for each in splits[:2]], has_failed) if splits else "",
        note("Failed trials are orange, and the others are grey." * bool(splits)),
        table(["Cause", "Trials"], causes.most_common(_MOST_CAUSES)),
    )


def _cause(error: str | None, missing: list[str], outputs: int) -> str:
    """Return an error without the output that it quotes, which differs from trial to trial."""
    if error:
        return re.split(r" (?:stdout|stderr|Its folder is kept):", error)[0][:_LONGEST_CAUSE]
    return "No value" if len(missing) == outputs else f"No {', '.join(missing[:3])}"


def _best_split(evidence: Evidence, index: int, has_failed: Mask) -> _Split:
    """Return the threshold or the option of this variable that best tells the failures apart."""
    space, name = evidence.space, evidence.names[index]
    numbers = space.numbers(evidence.record.rows)[:, index]
    is_present = space.conditions.present(evidence.record.rows)[:, index]
    cuts = np.unique(np.quantile(numbers, np.linspace(0, 1, 101), method="nearest"))
    variable = space.variables[index]

    def spelt(cut: float) -> str:
        return shown(variable.options[int(cut)] if isinstance(variable, Choice) else float(cut), 3)

    if space.unordered[space.free.searchsorted(index)]:
        sides = [(f"is {spelt(cut)}", numbers == cut) for cut in cuts]
    else:
        sides = [(f"is {spelt(cut)} or more", numbers >= cut) for cut in cuts]
        sides += [(f"is {spelt(cut)} or less", numbers <= cut) for cut in cuts]
    masks = np.array([side & is_present for _, side in sides])
    excess, shares = masks @ (has_failed - has_failed.mean()), masks.mean(axis=1)
    chi_squares = excess.clip(0) ** 2 / (
        len(numbers) * shares * (1 - shares) * has_failed.var() + 1e-9
    )
    best = int(chi_squares.argmax())
    return _Split(float(chi_squares[best]), index, f"{name} {sides[best][0]}", masks[best])


def _map(evidence: Evidence, indices: list[int], has_failed: Mask) -> Html:
    """Return the trials against the two variables that matter most, or one and their order."""
    numbers = evidence.space.numbers(evidence.record.rows)[:, indices]
    axes = [axis_of(evidence, index) for index in indices]
    if len(indices) == 1:
        numbers = np.column_stack([numbers, np.arange(1, len(numbers) + 1)])
        axes.append(Axis.around("Trial", numbers[:, 1]))
    chart = Chart(*axes)
    for kind, rows in ("trial", numbers[~has_failed]), ("failure", numbers[has_failed]):
        chart.dots(rows[:, 0], rows[:, 1], kind)
    return gallery([chart])
