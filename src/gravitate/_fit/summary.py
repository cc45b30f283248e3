"""A fit in words and a table, and the reasons to doubt its errors."""

import math
import reprlib
from collections.abc import Iterable, Iterator
from itertools import combinations, zip_longest
from textwrap import fill

import numpy as np

from gravitate._fit.basis import FitBasis
from gravitate._run.result import Result

#: Correlations from this size up are listed, and at most this many of them.
_STRONG, _MOST_LISTED = 0.8, 10
_WIDTH = 88
UNSETTLED = (
    "The search has not settled, so the values and their errors may be far off. Give it more "
    "evaluations, a better x0 or a tighter box, or centre the data so that no two terms cancel."
)
_NO_FREEDOM = "There are no more residuals than parameters, which leaves no degrees of freedom."
_FIX_OR_ADD = (
    "Fix a parameter or take it out of the model, or add data. If the run was cut short, more "
    "evaluations may do."
)


def summary(fit: Result, basis: FitBasis) -> str:
    has_value = fit.x is not None and math.isfinite(fit.cost)
    parts = [_columns(*_parameters(fit, basis))] if has_value else []
    if fit.covariance is not None:
        parts += [_columns(*_goodness(fit, basis)), _columns(*_correlations(fit))]
    elif has_value:
        parts.append(f"Cost  {fit.cost:.6g}")
    notes = [fill(text, _WIDTH) for text in (fit.message, *doubts(fit, basis))]
    return "\n\n".join(filter(None, [*parts, "\n".join(notes)]))


def doubts(fit: Result, basis: FitBasis) -> Iterator[str]:
    """Yield a few sentences for each reason why the errors are infinite, or may be wrong."""
    if basis.wrong_slopes:
        yield (
            f"jac disagrees with the residuals' differences for {listed(fit, basis.wrong_slopes)}. "
            "The errors come from the differences, but the search may have missed a better fit."
        )
    if basis.newly_masked:
        yield (
            f"At this fit, {basis.newly_masked} residuals are masked that have values at other "
            "points, so its cost is too low. Masked arithmetic also masks what is NaN or infinite, "
            "so narrow the bounds to where the model has values."
        )
    if fit.covariance is None:
        return
    undecided = listed(fit, np.flatnonzero(np.isinf(fit.covariance.diagonal())))
    lacks_data = not (fit.dof or basis.absolute_sigma)
    if basis.is_unsettled:
        yield UNSETTLED
    if basis.has_small_f_scale:
        yield (
            f"Most residuals lie far outside f_scale={basis.f_scale:g}, so the errors cannot be "
            f"trusted. Raise it to about twice the scatter, which is {basis.deviation:.2g}."
        )
    elif basis.is_too_rough and not lacks_data:
        yield (
            "The model is too rough for its errors to be trusted: its values jump as the "
            "parameters change. The usual cause is a solver's tolerance, so tighten that, as with "
            "rtol=1e-8 in solve_ivp. Results that are printed with few digits do it too."
        )
    elif undecided:
        advice = _NO_FREEDOM if lacks_data else _FIX_OR_ADD
        yield f"The data do not decide {undecided}, so the standard error is infinite. {advice}"


def listed(fit: Result, indices: Iterable[int]) -> str:
    """Return the names of these parameters, for a sentence."""
    quote = repr if isinstance(fit.x, dict) else str
    return ", ".join(quote(_names(fit)[index]) for index in indices)


def with_error(value: float, error: float) -> tuple[str, str]:
    """Return an error to two digits, and its value to the same decimal place."""
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    place = max(place, power - 15)  # A float has no more digits.
    is_plain = -4 <= power < 7 or (power > 0 and -4 <= place <= 0)
    shift, suffix = (0, "") if is_plain else (power, f"e{power:+03d}")
    digits = shift - place
    shown, shown_error = (
        f"{round(each / 10.0**shift, digits):z.{max(digits, 0)}f}{suffix}"
        for each in (value, error)
    )
    is_tiny = error < 10.0**place or (is_plain and digits > 7)
    return shown, f"{error:.1e}" if is_tiny else shown_error


def _names(fit: Result) -> list[str]:
    return list(fit.x) if isinstance(fit.x, dict) else [f"x[{k}]" for k in range(len(fit.x))]


def _parameters(fit: Result, basis: FitBasis) -> Iterator[tuple[str, ...]]:
    values = fit.x.values() if isinstance(fit.x, dict) else fit.x.tolist()
    yield "Parameter", "Value", "" if fit.covariance is None else "Error"
    for index, (name, value) in enumerate(zip(_names(fit), values, strict=True)):
        plain = f"{value:.6g}" if isinstance(value, float) else reprlib.repr(value)
        if fit.covariance is None:
            yield str(name), plain
        elif 0 < (error := math.sqrt(fit.covariance[index, index])) < math.inf:
            yield str(name), *with_error(value, error)
        elif not math.isnan(error):
            yield str(name), plain, f"{error:g}"
        elif side := fit.active_mask[index]:
            yield str(name), plain, f"on its {'lower' if side < 0 else 'upper'} bound"
        elif basis.real[index]:
            yield str(name), plain, "held by a constraint"
        else:
            is_discrete = np.ptp(basis.bounds[:, index]) > 0 and basis.steps.size
            yield str(name), plain, "discrete, so held" if is_discrete else "not varied"


def _goodness(fit: Result, basis: FitBasis) -> Iterator[tuple[str, ...]]:
    """Yield the lines on the goodness of fit. AIC and BIC leave out the likelihood's constants."""
    count, chi_square = len(fit["fun"]) - basis.masked, 2 * fit.cost
    decided = count - fit.dof
    yield "Observations", str(count)
    if basis.masked:
        yield "Masked", str(basis.masked)
    yield "Degrees of freedom", str(fit.dof)
    label = "Reduced chi-square"
    if basis.loss != "linear":
        label += " of the loss"
        yield "Loss", f"{basis.loss} at {basis.f_scale:g}"
        yield "Scatter without outliers", f"{basis.deviation:.3g}"
    yield label, f"{chi_square / fit.dof:.4g}" if fit.dof else "none"
    if basis.absolute_sigma or (chi_square > 0 and fit.dof):
        misfit = chi_square if basis.absolute_sigma else count * math.log(chi_square / count)
        yield "AIC", f"{misfit + 2 * decided:.2f}"
        yield "BIC", f"{misfit + math.log(count) * decided:.2f}"


def _correlations(fit: Result) -> Iterator[tuple[str, ...]]:
    names, matrix = _names(fit), fit.correlation
    pairs = [pair for pair in combinations(range(len(names)), 2) if abs(matrix[pair]) >= _STRONG]
    for first, second in sorted(pairs, key=lambda pair: -abs(matrix[pair]))[:_MOST_LISTED]:
        yield f"Correlation of {names[first]} and {names[second]}", f"{matrix[first, second]:.3f}"
    if len(pairs) > _MOST_LISTED:
        yield "Further strong correlations", str(len(pairs) - _MOST_LISTED)


def _columns(*rows: tuple[str, ...]) -> str:
    """Return the rows as lines, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    cells = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("  ".join(each).rstrip() for each in cells)
