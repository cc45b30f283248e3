"""What the page of `explain` says, section by section. `page.html` lays it out."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gravitate._base.columns import ColumnNames
from gravitate._base.display import TEMPLATES, limit_in_words, shown
from gravitate._base.types import Array, Mask
from gravitate._explain import charts
from gravitate._explain.charts import Chart
from gravitate._explain.evidence import Evidence
from gravitate._explain.findings import Findings, named
from gravitate._fit.summary import with_error
from gravitate._space.variables import Choice, Variable, is_ordered

#: A table shows at most this many limits or outputs, and half as many points of a front.
_MOST_ROWS = 40
#: A real variable is on a bound within this share of its range.
_ON_BOUND = 1e-6
_MOST_CAUSES, _LONGEST_CAUSE = 5, 160
#: A split of the trials is worth telling if its chi-square is at least this. That is far above the
#: usual 4, as it is the best of many splits.
_TELLING = 12
_LEAST_FAILURES = 3
_STATES = {"slack": "met", "active": "reached", "broken": "broken"}


class Listing(NamedTuple):
    """A table. One with no rows is left out."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    digits: int = 6
    #: Whether its numbers are shares, which get a bar.
    has_bars: bool = False


class Topic(NamedTuple):
    """A section of the page. Its parts stand in this order, and the empty ones are left out."""

    title: str
    text: str = ""
    charts: Iterable[Chart] = ()
    caption: str = ""
    tables: Sequence[Listing] = ()
    remarks: Sequence[str] = ()
    warning: str = ""
    note: str = ""
    verbatim: str = ""


def render(findings: Findings, title: str, is_file: bool) -> str:
    """Return the page. For a notebook it is one element, whose style touches nothing outside it."""
    result, evidence = findings.result, findings.evidence
    status = result.message
    if f" {result.nfev}" not in status:
        status += f" Evaluations: {result.nfev:,}."
    if result.get("nfail") and "Failed: " not in status:
        status += f" Failed: {result.nfail}."
    topics = [
        _front(findings) if findings.is_front else _answer(findings),
        _limits(findings),
        _residuals(findings),
        _progress(findings),
        *_models(findings),
        _alternatives(findings),
        evidence and _failures(findings, evidence),
    ]
    return TEMPLATES.get_template("_explain/page.html").render(
        title=title,
        headline=_headline(findings),
        status=status,
        has_answer=findings.has_answer,
        topics=filter(None, topics),
        is_file=is_file,
    )


def _headline(findings: Findings) -> str:
    if not findings.has_answer:
        return "No answer has been found"
    if findings.is_front:
        return f"{len(findings.result.x)} best trade-offs between {_listed(findings.objectives)}"
    value, error = shown(findings.value), findings.result.get("fun_stderr") or 0
    if findings.is_fit:
        return f"The best fit has a cost of {value}"
    if 0 < error < np.inf:
        value = " \N{PLUS-MINUS SIGN} ".join(with_error(findings.value, error))
    best = "least" if findings.sign > 0 else "greatest"
    return f"The {best} {findings.objective} found is {value}"


def _listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def _answer(findings: Findings) -> Topic | None:
    result, evidence = findings.result, findings.evidence
    if result.x is None or result.get("nfail") == result.nfev > 0:
        return None
    title = "The answer" if findings.has_answer else "The nearest miss"
    if evidence is None or (row := evidence.record.best) is None:
        return Topic(title, tables=[Listing(["Variable", "Value"], [*named(result.x).items()])])
    space, rows, held = evidence.space, [], []
    sizes = np.where(space.log, row, np.ptp(evidence.record.box, axis=0))
    is_on_bound = abs(space.ends - row) <= np.where(space.discrete, 0, _ON_BOUND * sizes)
    for name, value in named(space.points(row[None])[0]).items():
        index = evidence.names.index(name)
        variable, (is_low, is_high) = space.variables[index], is_on_bound[:, index]
        words = _range_in_words(variable)
        if is_low != is_high and is_ordered(variable):
            held.append(name)
            words += f"; on its {'lower' if is_low else 'upper'} bound"
        rows.append([name, value, words])
    outputs = [
        (name, value)
        for name, value in (result.get("outputs") or {}).items()
        if isinstance(value, str | int | float)
        and name not in findings.limits | findings.objectives
    ]
    return Topic(
        title,
        tables=[
            Listing(["Variable", "Value", "Range"], rows),
            Listing(["Other output", "Value"], outputs[:_MOST_ROWS]),
        ],
        warning=f"A wider range for {_listed(held)} may give a better answer." if held else "",
        verbatim=result.summary() if findings.is_fit else "",
    )


def _range_in_words(variable: Variable) -> str:
    if not isinstance(variable, Choice):
        low, high = shown(variable.low), shown(variable.high)
        return "fixed" if low == high else f"{low} to {high}"
    options = [*map(shown, variable.options)]
    if len(options) > 5:
        return f"{len(options)} options, {options[0]} to {options[-1]}"
    return ", ".join(options)


def _front(findings: Findings) -> Topic | None:
    result = findings.result
    if not findings.has_answer:
        return None
    kept = np.unique(np.linspace(0, len(result.x) - 1, _MOST_ROWS // 2).round().astype(int))
    points = {index: named(result.x[index]) for index in kept}
    names = dict.fromkeys(name for point in points.values() for name in point)
    rows = [[*result["fun"][k], *(points[k].get(name, "") for name in names)] for k in kept]
    text = "None of these points can gain in one objective without losing in another."
    if findings.evidence and findings.evidence.record.noisy:
        text += " The values are estimates, as the measurements are noisy."
    return Topic(
        "The front",
        text,
        charts.front(findings),
        "The front is blue, and other feasible trials are grey.",
        [Listing([*findings.objectives, *names], rows, digits=4)],
        note=f"The table has {len(kept)} of the points." if len(kept) < len(result.x) else "",
    )


def _limits(findings: Findings) -> Topic | None:
    limits, prices = findings.limits, findings.prices
    if not limits:
        return None
    names = sorted(limits, key=lambda name: (limits[name]["state"] == "slack", prices[name] == 0))
    rows, remarks = [], list[str]()
    for name in names[:_MOST_ROWS]:
        limit, price = limits[name], prices[name]
        rule, state = limit_in_words(limit["low"], limit["high"]), _STATES[limit["state"]]
        if state == "met" and abs(price) > 0:
            state = "nearly reached"
        rows.append([name, rule, limit["value"], state, shown(price, 3)])
        remarks += _gain_from_easing(findings, name)
    note = (
        f"A price is the change of the best {findings.objective} if the limit's bound rises by 1. "
        "It holds for small changes."
    )
    if findings.evidence and findings.evidence.space.grid.any():
        note += (
            " It leaves steps and options as they are, so a limit with a price of 0 may still rule "
            "out a better one of those."
        )
    if len(names) > _MOST_ROWS:
        note += f" {len(names) - _MOST_ROWS} further limits are not shown."
    reason = findings.reasons.get("prices", "")
    return Topic(
        "Limits and their prices",
        tables=[Listing(["Output", "Limit", "Value", "State", "Price"], rows)],
        remarks=remarks,
        warning=reason and f"Where a price is missing, it is not known. {reason}",
        note=note,
    )


def _gain_from_easing(findings: Findings, name: str) -> Iterator[str]:
    """Say what easing a limit would bring, by its price or else by a trial that breaks only it."""
    limit, price, objective = findings.limits[name], findings.prices[name], findings.objective
    if abs(price) > 0:
        ends = {limit["low"], limit["high"]} - {None}
        end = min(ends, key=lambda each: abs(each - limit["value"]))
        if move := np.copysign(end / 100, -price * findings.sign):
            yield (
                f"Moving the limit on {name} to {shown(end + move, 4)} would change {objective} by "
                f"about {price * move:+.2g}."
            )
    elif findings.evidence:
        record = findings.evidence.record
        for index, trial in findings.just_past.items():
            if record.limits[index] == name:
                value = shown(findings.sign * findings.costs[trial], 4)
                yield (
                    f"If {name} could be {shown(record.limited[trial, index], 4)}, a point that "
                    f"was tried would give {objective} {value}."
                )


def _residuals(findings: Findings) -> Topic | None:
    if not findings.is_fit or (values := findings.result["fun"]) is None:
        return None
    caption = "A good fit leaves them scattered about 0. A trend means that it misses something."
    return Topic("Residuals", charts=[charts.residuals(values)], caption=caption)


def _progress(findings: Findings) -> Topic | None:
    counts, values = _gains(findings)
    total = max([findings.result.nfev, *counts])
    if not len(values) or total < 2:
        return None
    caption = ""
    if findings.result.get("fun_stderr") is not None:
        caption = (
            "This is the best measurement so far. It is partly luck, so the answer may differ."
        )
    elif gain := np.ptp(values):
        reached = counts[abs(values - values[-1]) <= 0.01 * gain][0]
        caption = f"99% of the improvement came in the first {reached:,.0f} evaluations."
    chart = charts.progress(findings.objective, counts, values, total)
    return Topic("Progress", charts=[chart], caption=caption)


def _gains(findings: Findings) -> Array:
    """Return counts of evaluations, and below them the best value after each.

    The history has only one entry for a batch, so the trials serve where none has been dropped.
    """
    evidence, history = findings.evidence, np.reshape(findings.result.get("history", ()), (-1, 2))
    if evidence and not findings.is_front and len(evidence.costs) >= findings.result.nfev:
        costs = np.where(evidence.record.is_feasible, evidence.costs[:, 0], np.inf)
        bests, firsts = np.unique(np.minimum.accumulate(costs), return_index=True)
        history = np.column_stack([firsts + 1, findings.sign * bests])[::-1]
    return history[np.isfinite(history[:, 1])].T


def _models(findings: Findings) -> Iterator[Topic]:
    """Yield what rests on the models of the objectives: the shares, the slices, and their worth."""
    evidence, found = findings.evidence, findings.importances
    title, reason = "Which variables matter", findings.reasons.get("importance", "")
    if evidence is None or not found:
        yield Topic(title, note=reason)
        return
    order = np.argsort([-share for share in findings.shares.values()], kind="stable").tolist()
    header = ["Variable", *(f"Share of {name}" for name in findings.objectives)]
    rows = [[evidence.names[k], *(each.shares[k] for each in found)] for k in order]
    note = "A share is the variable's part in the variation over all the ranges, limits aside."
    yield Topic(title, tables=[Listing(header, rows, has_bars=True)], warning=reason, note=note)

    if np.isfinite(findings.value) and evidence.best is not None:
        caption = (
            "Each chart changes one variable of the answer, which is the green dot. The line is "
            "the model's prediction, and the band is its doubt (two standard deviations)."
        )
        if marked := charts.limits_to_mark(findings, evidence):
            caption += " In the red stretches, it expects a limit to be broken."
        slices = charts.slices(findings, evidence, order, marked)
        yield Topic("Around the answer", charts=slices, caption=caption)

    remarks = []
    for name, model, importance in zip(findings.objectives, evidence.models, found, strict=True):
        noise = f" It puts {model.noise:.1%} down to noise." if evidence.record.noisy else ""
        remarks.append(
            f"The model of {name} is a Gaussian process, fitted to {model.count} trials. With each "
            f"left out in turn, it predicts {1 - model.missed:.0%} of their variation.{noise} "
            f"By its own account, {importance.doubt:.0%} of the whole variation is unknown to it."
        )
    verdict = "Its figures are likely to be about right."
    if reason:
        verdict = "Take its figures as hints. More trials, further apart, would help."
    yield Topic("How far the model can be trusted", verdict, remarks=remarks)


def _alternatives(findings: Findings) -> Topic | None:
    evidence, trials = findings.evidence, findings.alternatives
    if findings.is_front or not findings.has_answer:
        return None
    if evidence is None or (best := evidence.record.best) is None or not trials:
        return Topic("Alternatives", note=findings.reasons["alternatives"])
    points = [*map(named, evidence.space.points(np.vstack([best, evidence.record.rows[trials]])))]
    rows = [[findings.objective, findings.value, *findings.sign * findings.costs[trials]]]
    rows += ([name, *(point.get(name, "") for point in points)] for name in evidence.names)
    text = "These were tried, meet every limit, and are nearly as good."
    if evidence.record.noisy:
        text += f" Their {findings.objective} is the model's estimate."
    header = ["", "Answer", *"ABCDE"[: len(trials)]]
    return Topic("Alternatives", text, tables=[Listing(header, rows, digits=4)])


class _Split(NamedTuple):
    chi_square: float
    variable: int
    words: str
    #: The trials on the side where more fail.
    inside: Mask


def _failures(findings: Findings, evidence: Evidence) -> Topic | None:
    record = evidence.record
    is_missing = np.isnan(np.hstack([record.values, record.limited]))
    has_failed: Any = is_missing.any(axis=1)
    if not has_failed.any():
        return None

    def counted(trials: Mask) -> str:
        return f"{trials.sum():,} of {len(trials):,}"

    splits = [_best_split(evidence, index, has_failed) for index in evidence.space.free.tolist()]
    splits.sort(key=lambda each: -each.chi_square)
    text = f"{counted(has_failed)} trials failed, or lacked an output."
    if splits and has_failed.sum() >= _LEAST_FAILURES:
        chi_square, _, words, inside = splits[0]
        if chi_square >= _TELLING:
            text += f" Where {words}, {counted(has_failed[inside])} did,"
            text += f" against {counted(has_failed[~inside])} elsewhere."
        else:
            text += " No single variable tells them from the others."
    outputs = np.array([*record.objectives, *record.limits])
    errors = findings.result.trials[ColumnNames(evidence.names).error]
    causes = Counter(_cause(errors[k], outputs, is_missing[k]) for k in np.flatnonzero(has_failed))
    variables = [each.variable for each in splits]
    return Topic(
        "Where it failed",
        text,
        [charts.failures(evidence, variables, has_failed)] if variables else [],
        "Failed trials are orange, and the others are grey." if variables else "",
        [Listing(["Cause", "Trials"], causes.most_common(_MOST_CAUSES))],
    )


def _cause(error: str | None, outputs: Array, is_missing: Mask) -> str:
    """Return an error without the output that it quotes, which differs from trial to trial."""
    if error:
        return re.split(r" (?:stdout|stderr|Its folder is kept):", error)[0][:_LONGEST_CAUSE]
    return "No value" if is_missing.all() else f"No {', '.join(outputs[is_missing][:3])}"


def _best_split(evidence: Evidence, index: int, has_failed: Mask) -> _Split:
    """Return the threshold or the option of this variable that best tells the failures apart."""
    space, rows = evidence.space, evidence.record.rows
    numbers, variable = space.numbers(rows)[:, index], space.variables[index]
    cuts = np.unique(np.quantile(numbers, np.linspace(0, 1, 101), method="nearest"))
    sides = [(cut, "", numbers == cut) for cut in cuts]
    if is_ordered(variable):
        sides = [(cut, " or more", numbers >= cut) for cut in cuts]
        sides += [(cut, " or less", numbers <= cut) for cut in cuts]
    masks = [side for *_, side in sides] & space.conditions.present(rows)[:, index]
    excess, shares = masks @ (has_failed - has_failed.mean()), masks.mean(axis=1)
    variances = len(numbers) * shares * (1 - shares) * has_failed.var() + 1e-9
    chi_squares = excess.clip(0) ** 2 / variances
    best = chi_squares.argmax()
    cut, relation, _ = sides[best]
    value = variable.options[int(cut)] if isinstance(variable, Choice) else cut
    words = f"{evidence.names[index]} is {shown(value, 3)}{relation}"
    return _Split(chi_squares[best], index, words, masks[best])
