"""The page of `explain`: its frame, and the sections that tell the answer."""

from pathlib import Path
from typing import Any

import numpy as np

from gravitate._base.columns import variable_names
from gravitate._explain import alternatives, page_failures, page_figures
from gravitate._explain.findings import Findings
from gravitate._explain.markup import Html, note, section, shown, table, tag
from gravitate._fit.summary import with_error
from gravitate._run.limits import LimitReport
from gravitate._space.variables import is_ordered

#: A table shows at most this many limits, outputs or points of a front.
_MOST_ROWS = 40
#: A real variable is on a bound within this share of its range.
_ON_BOUND = 1e-6
_DISCRETE = (
    " It leaves steps and options as they are, so a limit with a price of 0 may still rule out a "
    "better one of those."
)


def document(findings: Findings, title: str) -> str:
    head = Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">')
    name = tag("title", f"{title}: " * bool(title), _headline(findings))
    body = tag("body", fragment(findings, title), style="margin: 0")
    return f"<!DOCTYPE html>\n{tag('html', tag('head', head, name), body, lang='en')}\n"


def fragment(findings: Findings, title: str) -> Html:
    """Return the page as one element, whose style touches nothing outside it."""
    result, style = findings.result, Path(__file__).with_name("page.css").read_text("utf-8")
    counts = f" Evaluations: {result.nfev:,}." * (f" {result.nfev}" not in result.message)
    counts += f" Failed: {result.get('nfail')}." * bool(result.get("nfail"))
    return tag(
        "div",
        tag("style", Html(style)),
        note(title),
        tag("h1", _headline(findings)),
        note(result.message + counts, not findings.has_answer),
        _front(findings) if findings.is_front else _answer(findings),
        _limits(findings),
        page_figures.residuals(findings),
        page_figures.progress(findings),
        page_figures.importance(findings),
        _alternatives(findings),
        page_failures.failures(findings),
        class_="gravitate",
    )


def _headline(findings: Findings) -> str:
    if not findings.has_answer:
        return "No answer has been found"
    names = findings.objectives
    if findings.is_front:
        return f"{len(findings.result.x)} best trade-offs between {_listed([*names])}"
    if findings.is_fit:
        return f"The best fit has a cost of {shown(findings.value)}"
    ((name, sign),), error = names.items(), findings.result.get("fun_stderr")
    value = shown(findings.value)
    if error is not None and 0 < error < np.inf:
        value = " \N{PLUS-MINUS SIGN} ".join(with_error(findings.value, error))
    return f"The {'least' if sign > 0 else 'greatest'} {name} found is {value}"


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _named(point: Any) -> dict[str, Any]:
    if isinstance(point, dict):
        return point
    return dict(zip(variable_names(None, len(point)), point.tolist(), strict=True))


def _answer(findings: Findings) -> Html:
    result, evidence = findings.result, findings.evidence
    if result.x is None or result.get("nfail") == result.nfev > 0:
        return Html()
    title = "The answer" if findings.has_answer else "The nearest miss"
    if evidence is None or evidence.record.best is None:
        return section(title, table(["Variable", "Value"], _named(result.x).items()))
    space, row, rows, on_bound = evidence.space, evidence.record.best, [], []
    for name, value in _named(space.points(row[None])[0]).items():
        index = evidence.names.index(name)
        variable, (low, high) = space.variables[index], space.ends[:, index]
        searched = page_figures.span(evidence, index)
        near = 0 if space.discrete[index] else _ON_BOUND * np.ptp(evidence.record.box[:, index])
        near = _ON_BOUND * row[index] * (near > 0) if space.log[index] else near
        side = "lower" if row[index] - low <= near else "upper" if high - row[index] <= near else ""
        is_held = side and low < high and is_ordered(variable)
        on_bound += [name] * bool(is_held)
        rows.append([name, value, searched + f"; on its {side} bound" * bool(is_held)])
    outputs = [
        (name, value)
        for name, value in (result.get("outputs") or {}).items()
        if isinstance(value, str | int | float)
        and name not in {*findings.limits, *findings.objectives}
    ]
    return section(
        title,
        table(["Variable", "Value", "Range"], rows),
        note(
            f"A wider range for {_listed(on_bound)} may give a better answer." * bool(on_bound),
            True,
        ),
        table(["Other output", "Value"], outputs[:_MOST_ROWS]) if outputs else "",
        tag("pre", result.summary()) if findings.is_fit else "",
    )


def _front(findings: Findings) -> Html:
    result, names = findings.result, [*findings.objectives]
    if not findings.has_answer:
        return Html()
    kept = np.unique(np.linspace(0, len(result.x) - 1, _MOST_ROWS // 2).round().astype(int))
    points = [_named(result.x[index]) for index in kept]
    variables = [*{name: None for point in points for name in point}]
    rows = (
        [*result["fun"][index].tolist(), *(point.get(name, "") for name in variables)]
        for index, point in zip(kept, points, strict=True)
    )
    words = "None of these points can gain in one objective without losing in another."
    if findings.evidence and findings.evidence.record.noisy:
        words += " The values are estimates, as the measurements are noisy."
    return section(
        "The front",
        tag("p", words),
        page_figures.front(findings),
        table([*names, *variables], rows, digits=4),
        note(f"The table has {len(kept)} of the points." * (len(kept) < len(result.x))),
    )


def _limits(findings: Findings) -> Html:
    limits, prices = findings.limits, findings.prices
    if not limits:
        return Html()
    listed = sorted(limits, key=lambda name: (limits[name]["state"] == "slack", prices[name] == 0))
    rows = (
        [
            f"{name} {_rule(limits[name])}",
            limits[name]["value"],
            _state(limits[name], prices[name]),
            shown(prices[name], 3),
        ]
        for name in listed[:_MOST_ROWS]
    )
    remarks = [text for name in listed[:_MOST_ROWS] if (text := _remark(findings, name))]
    return section(
        "Limits and their prices",
        table(["Limit", "Value", "State", "Price"], rows),
        note(
            f"{len(listed) - _MOST_ROWS} further limits are not shown." * (len(listed) > _MOST_ROWS)
        ),
        tag("ul", *(tag("li", text) for text in remarks)) if remarks else "",
        note(f"Where a price is missing, it is not known. {findings.reasons['prices']}", True)
        if "prices" in findings.reasons
        else "",
        note(
            f"A price is the change of the best {next(iter(findings.objectives))} if the limit's "
            "bound rises by 1. It holds for small changes."
            + _DISCRETE
            * bool(findings.evidence and findings.evidence.space.grid.any())
        ),
    )


def _rule(limit: LimitReport) -> str:
    low, high = limit["low"], limit["high"]
    if low is not None and high is not None:
        return f"= {shown(low)}" if low == high else f"from {shown(low)} to {shown(high)}"
    if low is None and high is None:
        return "is free"
    at_most, at_least = "\N{LESS-THAN OR EQUAL TO}", "\N{GREATER-THAN OR EQUAL TO}"
    return f"{at_most} {shown(high)}" if low is None else f"{at_least} {shown(low)}"


def _state(limit: LimitReport, price: float) -> str:
    if limit["state"] == "slack":
        return "nearly reached" if abs(price) > 0 else "met"
    return "reached" if limit["state"] == "active" else "broken"


def _remark(findings: Findings, name: str) -> str:
    """Say what easing a limit would bring, by its price or else by a trial that breaks only it."""
    limit, price, evidence = findings.limits[name], findings.prices[name], findings.evidence
    objective = next(iter(findings.objectives))
    if abs(price) > 0:
        ends = [end for end in (limit["low"], limit["high"]) if end is not None]
        end = min(ends, key=lambda each: abs(each - limit["value"]))
        move = 0.01 * abs(end) * -np.sign(price) * findings.objectives[objective]
        change = f"would change {objective} by about {price * move:+.2g}"
        return f"Moving the limit on {name} to {shown(float(end + move), 4)} {change}." * bool(end)
    if evidence is None or not findings.has_answer or name not in evidence.record.limits:
        return ""
    record, index = evidence.record, evidence.record.limits.index(name)
    costs = findings.costs
    if (trial := alternatives.just_past(evidence, index, costs, findings.best_cost)) is None:
        return ""
    value = shown(costs.item(trial) * findings.objectives[objective], 4)
    limited = shown(record.limited.item(trial, index), 4)
    return f"If {name} could be {limited}, a point that was tried would give {objective} {value}."


def _alternatives(findings: Findings) -> Html:
    evidence, trials = findings.evidence, findings.alternatives
    if findings.is_front or not findings.has_answer:
        return Html()
    if evidence is None or evidence.record.best is None or not len(trials):
        return section("Alternatives", note(findings.reasons.get("alternatives", "")))
    record, ((objective, sign),) = evidence.record, findings.objectives.items()
    points = [
        *map(_named, evidence.space.points(np.vstack([evidence.record.best, record.rows[trials]])))
    ]
    rows: list[list[object]] = [
        [
            objective,
            *(shown(v, 4) for v in [findings.value, *(sign * findings.costs[trials]).tolist()]),
        ]
    ]
    rows += ([name, *(shown(p.get(name, ""), 4) for p in points)] for name in evidence.names)
    words = "These were tried, meet every limit, and are nearly as good."
    return section(
        "Alternatives",
        tag("p", words + f" Their {objective} is the model's estimate." * record.noisy),
        table(["", "Answer", *"ABCDE"[: len(trials)]], rows),
    )
