"""The sections of the page that have charts: progress, importance with slices, and a front."""

from itertools import combinations

import numpy as np

from gravitate._base.types import Array
from gravitate._explain.chart import Axis, Chart, gallery
from gravitate._explain.evidence import Evidence
from gravitate._explain.findings import Findings
from gravitate._explain.markup import Html, joined, note, section, shown, table, tag
from gravitate._space.variables import Choice

#: So many variables get a slice, each of so many points, and so many limits are marked on them.
_MOST_SLICES, _SLICE_POINTS, _MOST_MARKED = 12, 81, 8


def span(evidence: Evidence, index: int) -> str:
    """Return a variable's range or options in words."""
    if isinstance(variable := evidence.space.variables[index], Choice):
        options = [*map(shown, variable.options)]
        is_long = len(options) > 5
        return (
            f"{len(options)} options, {options[0]} to {options[-1]}"
            if is_long
            else ", ".join(options)
        )
    low, high = (shown(float(end)) for end in (variable.low, variable.high))
    return "fixed" if low == high else f"{low} to {high}"


def axis_of(evidence: Evidence, index: int) -> Axis:
    """Return an axis for the numbers of a variable, over the box that was searched."""
    space, name = evidence.space, evidence.names[index]
    low, high = space.numbers(evidence.record.box)[:, index].tolist()
    if isinstance(variable := space.variables[index], Choice):
        return Axis(name, low - 0.5, high + 0.5, options=variable.options)
    if space.log[index]:
        return Axis(name, low / (high / low) ** 0.02, high * (high / low) ** 0.02, log=True)
    return Axis(name, low - (high - low) / 50, high + (high - low) / 50)


def progress(findings: Findings) -> Html:
    counts, values = _gains(findings)
    total, name = max(findings.result.nfev, counts.max(initial=0)), next(iter(findings.objectives))
    if not len(values) or total < 2:
        return Html()
    x = Axis("Evaluations", int(total > 1000), total, log=total > 1000)
    chart = Chart(x, Axis.around(f"Best {name} so far", values, may_be_log=True))
    chart.line(np.append(counts.clip(x.low).repeat(2)[1:], total), values.repeat(2))
    reached = counts[abs(values - values[-1]) <= 0.01 * np.ptp(values)][0]
    words = f"99% of the improvement came in the first {reached:,.0f} evaluations."
    words *= bool(np.ptp(values))
    if findings.result.get("fun_stderr") is not None:
        words = "This is the best measurement so far. It is partly luck, so the answer may differ."
    return section("Progress", gallery([chart]), note(words))


def _gains(findings: Findings) -> Array:
    """Return counts of evaluations, and below them the best value after each.

    The history has only one entry for a batch, so the trials serve where none has been dropped.
    """
    evidence, history = findings.evidence, np.reshape(findings.result.get("history", ()), (-1, 2))
    if evidence and not findings.is_front and len(evidence.costs) >= findings.result.nfev:
        costs = np.minimum.accumulate(
            np.where(evidence.record.is_feasible, evidence.costs[:, 0], np.inf)
        )
        firsts = np.unique(costs, return_index=True)[1][::-1]
        history = np.column_stack([firsts + 1, evidence.record.values[firsts, 0]])[
            costs[firsts] < np.inf
        ]
    return history[np.isfinite(history[:, 1])].T


def residuals(findings: Findings) -> Html:
    if not findings.is_fit or (values := findings.result["fun"]) is None:
        return Html()
    largest, places = float(abs(values).max()), np.arange(1, len(values) + 1)
    chart = Chart(Axis.around("Observation", places), Axis.around("Residual", [-largest, largest]))
    chart.line([0, len(values) + 1], [0, 0])
    chart.dots(places, values, "trial")
    words = "A good fit leaves them scattered about 0. A trend means that it misses something."
    return section("Residuals", gallery([chart]), note(words))


def front(findings: Findings) -> Html:
    """Return a chart for each pair of objectives, with the other feasible trials in grey."""
    values, names, charts = findings.result["fun"], [*findings.objectives], []
    for a, b in combinations(range(len(names)), 2):
        charts.append(
            Chart(Axis.around(names[a], values[:, a]), Axis.around(names[b], values[:, b]))
        )
        if findings.evidence is not None:
            trials = findings.evidence.record.values[findings.evidence.record.is_feasible]
            charts[-1].dots(trials[:, a], trials[:, b], "trial")
        charts[-1].dots(values[:, a], values[:, b], "model")
    return joined([gallery(charts), note("The front is blue, and other feasible trials are grey.")])


def importance(findings: Findings) -> Html:
    evidence, found, title = findings.evidence, findings.importances, "Which variables matter"
    if evidence is None or not found:
        return section(title, note(findings.reasons["importance"]))
    order = [*(-np.mean([each.shares for each in found], axis=0)).argsort(kind="stable")]
    rows = ([evidence.names[k], *(_bar(each.shares[k]) for each in found)] for k in order)
    parts = [
        note(findings.reasons.get("importance", ""), is_warning=True),
        table(["Variable", *(f"Share of {name}" for name in findings.objectives)], rows),
        note("A share is the variable's part in the variation over all the ranges, limits aside."),
    ]
    if np.isfinite(findings.value) and evidence.best is not None:
        varied = [k for k in order if k in evidence.space.free and evidence.is_in_answer[k]]
        marked = _limits_to_mark(findings)
        parts.append(gallery([_slice(findings, k, marked) for k in varied[:_MOST_SLICES]]))
        parts.append(
            note(
                "Each chart changes one variable of the answer, which is the green dot. The line "
                "is the model's prediction, and the band is its doubt (two standard deviations)."
                + " In the red stretches, it expects a limit to be broken."
                * bool(marked)
            )
        )
    return joined([section(title, *parts), _trust(findings, evidence)])


def _trust(findings: Findings, evidence: Evidence) -> Html:
    sentences = []
    for name, model, found in zip(
        findings.objectives, evidence.models, findings.importances, strict=True
    ):
        noise = f" It puts {model.noise:.1%} down to noise." * evidence.record.noisy
        sentences.append(
            f"The model of {name} is a Gaussian process, fitted to {model.count} trials. With each "
            f"left out in turn, it predicts {1 - model.missed:.0%} of their variation.{noise} "
            f"By its own account, {found.doubt:.0%} of the whole variation is unknown to it."
        )
    verdict = "Its figures are likely to be about right."
    if "importance" in findings.reasons:
        verdict = "Take its figures as hints. More trials, further apart, would help."
    return section("How far the model can be trusted", tag("p", verdict), *map(note, sentences))


def _bar(share: float) -> Html:
    bar = tag("span", tag("i", style=f"width: {np.nan_to_num(share):.1%}"), class_="bar")
    return tag("span", bar, shown(share) if np.isnan(share) else f"{share:.0%}", class_="share")


def _limits_to_mark(findings: Findings) -> list[int]:
    """Return the limits that trials have broken: those with a price, and then the most broken."""
    assert findings.evidence is not None
    record, rows = findings.evidence.record, findings.evidence.spread_out
    counts = np.count_nonzero(record.ranges.broken(record.limited[rows]), axis=0)
    order = np.lexsort([-counts, [findings.prices[name] == 0 for name in record.limits]])
    return [int(index) for index in order if counts[index]][:_MOST_MARKED]


def _slice(findings: Findings, index: int, marked: list[int]) -> Chart:
    evidence = findings.evidence
    assert evidence is not None
    assert evidence.best is not None
    space, record, ((name, sign),) = evidence.space, evidence.record, findings.objectives.items()
    points = np.tile(evidence.best, (_SLICE_POINTS, 1))
    points[:, space.free.searchsorted(index)] = np.linspace(0, 1, _SLICE_POINTS)
    numbers, firsts = np.unique(space.numbers(space.decode(points))[:, index], return_index=True)
    points = evidence.snap(points[firsts])
    low, middle, high = sign * evidence.models[0].band(points, 2)
    # The scale reaches a poor trial, so that a variable that matters little looks flat.
    costs = evidence.costs[evidence.spread_out, 0]
    poor = sign * np.quantile(costs[np.isfinite(costs)], 0.75, method="nearest")
    x, value = axis_of(evidence, index), findings.value
    chart = Chart(x, Axis.around(name, [*middle, poor, value]))
    edges = np.concatenate([[x.low], (numbers[1:] + numbers[:-1]) / 2, [x.high]])
    changes = np.flatnonzero(np.diff([0, *_breaks_a_limit(findings, points, marked), 0]))
    for start, stop in changes.reshape(-1, 2):
        chart.stripe(edges[start], edges[stop])
    if space.unordered[space.free.searchsorted(index)]:
        for place, least, most in zip(numbers, low, high, strict=True):
            chart.band(place + np.array([-0.15, 0.15]), np.full(2, least), np.full(2, most))
        chart.dots(numbers, middle, "model")
    else:
        chart.band(numbers, low, high)
        chart.line(numbers, middle)
    assert record.best is not None
    chart.dots([space.numbers(record.best)[index]], [value], "answer")
    return chart


def _breaks_a_limit(findings: Findings, points: Array, marked: list[int]) -> Array:
    """Return where the models break a limit, once each is moved to be exact at the answer."""
    evidence, is_broken = findings.evidence, np.zeros(len(points), bool)
    assert evidence is not None
    assert evidence.best is not None
    record = evidence.record
    for index in marked:
        low, high = record.ranges.low[index], record.ranges.high[index]
        if low < high and (model := evidence.limit_model(index)):
            *values, at_best = model.mean(np.vstack([points, evidence.best]))
            moved = np.array(values) + findings.limits[record.limits[index]]["value"] - at_best
            room = 1e-3 * abs(moved - moved.mean()).max() + 1e-4 * (model.high - model.low)
            is_broken |= (moved < low - room) | (moved > high + room)
    return is_broken * 1.0
