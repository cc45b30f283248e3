"""The page's charts. They are inline SVG, so it needs no plotting library and no other file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gravitate._base.display import distinct_labels, shown, spans_decades
from gravitate._base.types import Array, Mask
from gravitate._explain.evidence import Evidence
from gravitate._explain.findings import Findings
from gravitate._space.variables import Choice

_MOST_DOTS = 1000
#: The labels of a choice's ticks share this many characters.
_ROOM_FOR_OPTIONS = 46
#: So many variables get a slice, each of so many points, and so many limits are marked on them.
_MOST_SLICES, _SLICE_POINTS, _MOST_MARKED = 12, 81, 8


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    log: bool = False
    #: If it is a choice, the options that stand at 0, 1, 2 and so on.
    options: Sequence[object] = ()

    @classmethod
    def around(cls, label: str, values: ArrayLike, log: bool = False) -> Self:
        """Return an axis for the finite values, with a little room at each end."""
        known = [each for each in np.ravel(values).tolist() if abs(each) < 1e300]
        low, high = min(known, default=0), max(known, default=1)
        if log and low > 0:
            factor = min(high / low, 1e6) ** 0.03
            return cls(label, low / factor, high * factor, log)
        room = (high - low) / 20 if high - low > 1e-12 * abs(high) else abs(high) / 20 or 1
        return cls(label, low - room, high + room)

    def places(self, values: ArrayLike, length: int, outside: float | None = None) -> Array:
        """Return how far along it the values lie. Others lie at its ends, or at `outside`."""
        numbers = np.append([self.low, self.high], values)
        if self.log:
            numbers = np.log(numbers.clip(1e-320))
        return np.interp(numbers[2:], numbers[:2], [0, length], outside, outside)

    def ticks(self, length: int) -> Iterator[tuple[float, str]]:
        """Return the places and labels of up to six ticks."""
        low, high = self.low, self.high
        if self.options:
            values = _round_numbers(low, high, least_step=1)
            labels = [shown(self.options[int(k)]) for k in values]
            labels = distinct_labels(labels, _ROOM_FOR_OPTIONS // len(labels))
        else:
            if self.log and high > 20 * low:
                values = 10.0 ** _round_numbers(math.log10(low), math.log10(high), least_step=1)
            else:
                values = _round_numbers(low, high)
            digits = 2 + math.ceil(math.log10(max(-low, high) / (high - low)))
            labels = [shown(each, max(digits, 4)) for each in values]
        return zip(self.places(values, length).round(1), labels, strict=True)


def _round_numbers(low: float, high: float, least_step: float = 0) -> Array:
    """Return up to six numbers between these ends, at a step of 1, 2 or 5 times a power of ten."""
    least = max((high - low) / 5, least_step)
    steps = 10.0 ** math.floor(math.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)


@dataclass
class Chart:
    x: Axis
    y: Axis
    #: The CSS class and the SVG path of each mark, in the order of drawing. Up is positive.
    marks: list[tuple[str, str]] = field(default_factory=list)
    #: The size of the plotting area.
    width, height = 268, 158

    def line(self, x: ArrayLike, y: ArrayLike, kind: str = "line") -> None:
        self.marks.append((kind, "M" + " ".join(self._places(x, y))))

    def band(self, x: Array, low: Array, high: Array, kind: str = "band") -> None:
        self.line([*x, *x[::-1]], [*low, *high[::-1]], kind)

    def dots(self, x: ArrayLike, y: ArrayLike, kind: str) -> None:
        """Add a dot for each point in view. Of many, only an even selection is drawn."""
        places = self._places(x, y, outside=np.nan)
        places = places[:: len(places) // _MOST_DOTS + 1]
        self.marks.append((f"dots {kind}", "".join(f"M{each}h0" for each in places)))

    def _places(self, x: ArrayLike, y: ArrayLike, outside: float | None = None) -> list[str]:
        across, up = self.x.places(x, self.width, outside), self.y.places(y, self.height, outside)
        return [f"{a:.1f},{b:.1f}" for a, b in zip(across, up, strict=True) if math.isfinite(a + b)]


def progress(name: str, counts: Array, values: Array, total: int) -> Chart:
    """Return the best value after each count of evaluations, as steps."""
    is_long = total > 1000
    x = Axis("Evaluations", 1 if is_long else 0, total, log=is_long)
    chart = Chart(x, Axis.around(f"Best {name} so far", values, spans_decades(values)))
    chart.line([*counts.repeat(2)[1:], total], values.repeat(2))
    return chart


def residuals(values: Array) -> Chart:
    places = np.arange(len(values)) + 1
    chart = Chart(Axis.around("Observation", places), Axis.around("Residual", [values, -values]))
    chart.line([-np.inf, np.inf], [0, 0])
    chart.dots(places, values, "trial")
    return chart


def front(findings: Findings) -> Iterator[Chart]:
    """Yield a chart for each pair of objectives, with the other feasible trials in grey."""
    values, evidence = findings.result["fun"].T, findings.evidence
    for (a, across), (b, up) in combinations(enumerate(findings.objectives), 2):
        chart = Chart(Axis.around(across, values[a]), Axis.around(up, values[b]))
        if evidence:
            trials = evidence.record.values[evidence.record.is_feasible].T
            chart.dots(trials[a], trials[b], "trial")
        chart.dots(values[a], values[b], "model")
        yield chart


def failures(evidence: Evidence, variables: list[int], has_failed: Mask) -> Chart:
    """Return the trials against the first two of these variables, or one and their order."""
    order = np.arange(len(has_failed)) + 1
    x, y, *_ = *evidence.space.numbers(evidence.record.rows).T[variables[:2]], order
    axes = [*(_axis_of(evidence, index) for index in variables[:2]), Axis.around("Trial", order)]
    chart = Chart(axes[0], axes[1])
    chart.dots(x[~has_failed], y[~has_failed], "trial")
    chart.dots(x[has_failed], y[has_failed], "failure")
    return chart


def limits_to_mark(findings: Findings, evidence: Evidence) -> list[int]:
    """Return the limits that trials have broken: those with a price, and then the most broken."""
    record = evidence.record
    counts = np.count_nonzero(record.ranges.broken(record.limited[evidence.spread_out]), axis=0)
    order = np.lexsort([-counts, [findings.prices[name] == 0 for name in record.limits]])
    return [index for index in order if counts[index]][:_MOST_MARKED]


def slices(
    findings: Findings, evidence: Evidence, variables: list[int], marked: list[int]
) -> Iterator[Chart]:
    """Yield the model's prediction as each of these variables of the answer is changed alone."""
    space, row, best = evidence.space, evidence.record.best, evidence.best
    assert row is not None
    assert best is not None
    # The scale reaches a poor trial, so that a variable that matters little looks flat.
    costs = evidence.costs[evidence.spread_out, 0]
    poor = findings.sign * np.quantile(costs[np.isfinite(costs)], 0.75, method="nearest")
    is_present = space.conditions.present(row)
    for index in [k for k in variables if k in space.free and is_present[k]][:_MOST_SLICES]:
        is_varied = space.free == index
        rows = space.decode(np.where(is_varied, np.linspace([0], [1], _SLICE_POINTS), best))
        x, firsts = np.unique(space.numbers(rows)[:, index], return_index=True)
        points = space.encode(rows[firsts])
        low, middle, high = findings.sign * evidence.models[0].band(points, 2)
        y = Axis.around(findings.objective, [*middle, poor, findings.value])
        chart = Chart(_axis_of(evidence, index), y)
        edges = np.hstack([-np.inf, (x[1:] + x[:-1]) / 2, np.inf]).repeat(2)[1:-1]
        is_broken = _breaks_a_limit(findings, evidence, np.vstack([points, best]), marked)
        tops = np.where(is_broken, y.high, y.low).repeat(2)
        chart.band(edges, np.full_like(tops, y.low), tops, "stripe")
        if space.unordered[is_varied].any():
            for place, least, most in zip(x, low, high, strict=True):
                chart.line([place, place], [least, most], "doubt")
            chart.dots(x, middle, "model")
        else:
            chart.band(x, low, high)
            chart.line(x, middle)
        chart.dots(space.numbers(row)[index], findings.value, "answer")
        yield chart


def _breaks_a_limit(
    findings: Findings, evidence: Evidence, points: Array, marked: list[int]
) -> Mask:
    """Return where the models break a limit, once each is moved to be exact at the answer.

    That is the last of the points, and gets no entry.
    """
    record, is_broken = evidence.record, np.zeros(len(points), bool)
    for index in marked:
        low, high = record.ranges.low[index], record.ranges.high[index]
        if low < high and (model := evidence.limit_model(index)):
            values = model.mean(points)
            values += findings.limits[record.limits[index]]["value"] - values[-1]
            room = 5e-4 * np.ptp(values) + 1e-4 * (model.high - model.low)
            is_broken |= (values < low - room) | (values > high + room)
    return is_broken[:-1]


def _axis_of(evidence: Evidence, index: int) -> Axis:
    """Return an axis for the numbers of a variable, over the box that was searched."""
    space, name = evidence.space, evidence.names[index]
    if isinstance(variable := space.variables[index], Choice):
        return Axis(name, -0.5, len(variable.options) - 0.5, options=variable.options)
    return Axis.around(name, space.numbers(evidence.record.box)[:, index], space.log[index])
