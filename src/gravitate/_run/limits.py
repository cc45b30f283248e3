"""`limits`: constraints on the outputs of the function."""

import reprlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from gravitate._base.checks import BadReturnError
from gravitate._base.outputs import Outputs, element_names, without_masks
from gravitate._base.stored import stored
from gravitate._base.types import Array
from gravitate._numerics.ranges import Ranges, excess

LimitsLike: TypeAlias = Mapping[str, Sequence[ArrayLike | None]]

#: An equality holds within this share of its right-hand side, or of 1 or its usual residual.
EQUALITY_TOLERANCE = 1e-6
#: A limit is active within this share of its end, or of the output's usual distance from it.
_ACTIVE = 1e-4
_MOST_NAMED = 5


class LimitReport(TypedDict):
    value: float
    low: float | None
    high: float | None
    state: Literal["slack", "active", "broken"]


@stored("gauge", 1)
@dataclass(slots=True)
class OutputScales:
    """What the first evaluations show of the limited outputs, which it lays out as one row."""

    shapes: list[list[int]]
    ranges: Ranges
    #: Each element's usual distance from its limit, so that units do not matter. It is empty
    #: until a batch has shown it.
    scale: Array

    def calibrated(self, limited: Array) -> "OutputScales":
        """Return scales and tolerances that suit these rows, unless these are set already."""
        if len(self.scale) or np.isnan(limited).all(axis=0).any():
            return self
        low, high = self.ranges.low, self.ranges.high
        with np.errstate(invalid="ignore", over="ignore"):
            distances = np.fmin(abs(limited - low), abs(limited - high)).T
        known = [column[np.isfinite(column) & (column > 0)] for column in distances]
        scale = np.array([np.median(column) if len(column) else 1.0 for column in known])
        widest = np.array([column.max() if len(column) else 1.0 for column in known])
        return OutputScales(self.shapes, _with_tolerance(low, high, np.fmin(widest, 1)), scale)

    def violations(self, limited: Array) -> Array:
        """Return each row's total, in which every element counts by its own scale."""
        broken = self.ranges.broken(limited)
        return (broken / self.scale if len(self.scale) else broken).sum(axis=-1)

    def finite(self, limited: Array) -> Array:
        """Return the outputs, with an infinite one that meets its limit as just far inside it."""
        if not np.isinf(limited).any():
            return limited
        low, high, far = self.ranges.low, self.ranges.high, 100 * self.scale
        limited = np.where(
            (limited == np.inf) & (high == np.inf), np.nan_to_num(low, neginf=0) + far, limited
        )
        return np.where(
            (limited == -np.inf) & (low == -np.inf), np.nan_to_num(high, posinf=0) - far, limited
        )

    def peak(self, limited: Array) -> float:
        return float(excess(limited, self.ranges.low, self.ranges.high).max(initial=0))


class Limits:
    def __init__(self, objective: str | None, limits: LimitsLike | None) -> None:
        if objective is not None and not isinstance(objective, str):
            raise TypeError(f"objective must be the name of an output, not {objective!r}.")
        if limits is not None and not isinstance(limits, Mapping):
            raise TypeError(
                f'limits must be a dict such as {{"stress": (None, 250)}}, not {limits!r}.'
            )
        if limits and objective is None:
            raise ValueError(
                "limits apply to a function that returns a dict of outputs: name the one to "
                "optimise with objective=."
            )
        self.objective = objective
        self.ends = {name: _read_pair(name, pair) for name, pair in (limits or {}).items()}

    def lay_out(self, outputs: Outputs) -> OutputScales | None:
        """Return where each output stands in a row, or None if a NaN may stand for an array."""
        arrays = [_as_array(name, outputs[name]) for name in self.ends]
        if any(map(_is_bare_nan, arrays)):
            return None
        if not any(array.size for array in arrays):
            raise BadReturnError(
                f"The output {next(iter(self.ends))!r} is an empty array, so there is nothing to "
                "limit: leave it out of limits."
            )
        ends = []
        for (name, pair), array in zip(self.ends.items(), arrays, strict=True):
            try:
                ends.append([np.broadcast_to(end, array.shape or 1).ravel() for end in pair])
            except ValueError:
                raise BadReturnError(
                    f"The limit on {name!r} has shape {pair[0].shape}, but the output has shape "
                    f"{array.shape}."
                ) from None
        low, high = np.concatenate(ends, axis=1)
        return OutputScales(
            [list(a.shape) for a in arrays], _with_tolerance(low, high, 1.0), np.empty(0)
        )

    def measure(self, outputs: Outputs, scales: OutputScales) -> Array:
        """Return the limited outputs as one row."""
        values = [outputs[name] for name in self.ends]
        if not any(scales.shapes) and all(isinstance(value, float) for value in values):
            return np.array(values)  # The usual case, at a fifth of the cost.
        parts = []
        for name, shape in zip(self.ends, scales.shapes, strict=True):
            array = _as_array(name, outputs[name])
            if list(array.shape) != shape:
                if not _is_bare_nan(array):
                    raise BadReturnError(
                        f"The output {name!r} changed its shape from {tuple(shape)} "
                        f"to {array.shape}."
                    )
                array = np.full(shape, np.nan)
            parts.append(array.ravel())
        return np.concatenate(parts)

    def as_outputs(self, limited: Array | None, scales: OutputScales | None) -> Outputs:
        """Return the outputs that `measure` turned into this row."""
        if limited is None or scales is None:
            return Outputs()
        parts = np.split(limited, np.cumsum([np.prod(shape, dtype=int) for shape in scales.shapes]))
        arrays = [part.reshape(shape) for part, shape in zip(parts, scales.shapes, strict=False)]
        return Outputs(zip(self.ends, (a if a.ndim else a.item() for a in arrays), strict=True))

    def report(self, limited: Array, scales: OutputScales) -> dict[str, LimitReport]:
        low, high = scales.ranges.low, scales.ranges.high
        with np.errstate(invalid="ignore"):
            end = np.where(limited - low < high - limited, low, high)
            size = np.fmin(
                np.where(end == 0, np.inf, abs(end)), scales.scale if len(scales.scale) else 1
            )
            active = (abs(limited - end) <= _ACTIVE * size) | (low == high)
        broken = scales.ranges.broken(limited)
        return {
            name: LimitReport(
                value=float(limited[i]),
                low=None if low[i] == -np.inf else float(low[i]),
                high=None if high[i] == np.inf else float(high[i]),
                state="broken" if broken[i] else "active" if active[i] else "slack",
            )
            for i, name in enumerate(self.element_names(scales))
        }

    def element_names(self, scales: OutputScales) -> Iterator[str]:
        for name, shape in zip(self.ends, scales.shapes, strict=True):
            yield from element_names(name, shape)


def describe(limit: LimitReport, digits: int = 7) -> str:
    low, high = limit["low"], limit["high"]
    ends = [f"{sign} {end:.10g}" for sign, end in ((">=", low), ("<=", high)) if end is not None]
    rule = f"= {low:.10g}" if low is not None and low == high else " and ".join(ends) or "any"
    return f"{limit['value']:.{digits}g} ({rule}: {limit['state']})"


def describe_broken(report: Mapping[str, LimitReport]) -> str:
    """Name the broken limits, and say by how much."""
    parts = []
    for name, limit in report.items():
        value, low, high = limit["value"], limit["low"], limit["high"]
        if limit["state"] != "broken":
            continue
        if high is not None and value > high:
            parts.append(f"{name} is {value - high:.3g} above {high:g}")
        elif low is not None and value < low:
            parts.append(f"{name} is {low - value:.3g} below {low:g}")
        else:
            parts.append(f"{name} is NaN")
    named = ", ".join(parts[:_MOST_NAMED])
    if len(parts) > _MOST_NAMED:
        return f"{named} and {len(parts) - _MOST_NAMED} more are broken"
    return named


def _with_tolerance(low: Array, high: Array, unit: Array | float) -> Ranges:
    return Ranges(low, high, np.where(low == high, EQUALITY_TOLERANCE * np.fmax(abs(low), unit), 0))


def _read_pair(name: str, pair: Any) -> tuple[Array, Array]:
    if not isinstance(name, str):
        raise TypeError(f"The names in limits must be text, not {name!r}.")
    if isinstance(pair, str | Mapping) or not np.iterable(pair) or len(ends := list(pair)) != 2:
        value = pair if isinstance(pair, int | float | np.number) else 250
        raise TypeError(
            f"The limit on {name!r} must be a pair, not {pair!r}: write (None, {value}) for at "
            f"most, ({value}, None) for at least, or ({value}, {value}) for exactly."
        )
    try:
        low, high = np.broadcast_arrays(*map(_read_end, ends, (-np.inf, np.inf)))
    except (TypeError, ValueError):
        raise ValueError(
            f"The ends of the limit on {name!r} must be numbers, None, or arrays of one shape, "
            f"not {reprlib.repr(pair)}."
        ) from None
    if np.any(low > high):
        raise ValueError(f"The limit on {name!r} has its ends reversed: {low} is above {high}.")
    if not np.all((low < np.inf) & (high > -np.inf)):
        raise ValueError(f"The limit on {name!r} can never hold: its ends are {low} and {high}.")
    return low, high


def _read_end(end: object, open_end: float) -> Array:
    items = np.array(end, dtype=object)
    return np.array([open_end if i is None else i + 0.0 for i in items.flat], float).reshape(
        items.shape
    )


def _as_array(name: str, value: object) -> Array:
    """Return a limited output as floats. None and masked elements count as NaN."""
    try:
        if (array := np.asarray(without_masks(value))).dtype.kind in "biufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise BadReturnError(
        f"The output {name!r} has a limit, so it must be numbers, not {reprlib.repr(value)}."
    )


def _is_bare_nan(array: Array) -> bool:
    return array.ndim == 0 and bool(np.isnan(array))
