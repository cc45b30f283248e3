"""The goal under noise: measure the answer afresh, as the best value seen is partly luck."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gravitate._base.outputs import Outputs, without_masks
from gravitate._base.stored import stored
from gravitate._base.types import Array
from gravitate._numerics.ranges import no_ranges
from gravitate._numerics.scores import FAILED, INFEASIBLE
from gravitate._run.driver import Driver
from gravitate._run.goal import BestPoint
from gravitate._run.result import Result
from gravitate._run.scoring import Evaluations
from gravitate._run.state import Best
from gravitate._run.trials import DONE
from gravitate._space.space import Space

#: An answer that may fail or break a limit first gets this share of the repeats.
_TRIAL_SHARE = 0.25
#: A point to fall back on meets each limit by this many standard deviations of its noise.
_SAFE_MARGIN = 3
#: So many repeats show their own spread well.
_ENOUGH = 20
#: A model's estimate of the noise counts for as much as this many repeats.
_MODEL_REPEATS = 6


@stored("noisy", 1)
@dataclass(slots=True)
class NoisyState:
    #: The point that is being measured, its repeats so far, and how many more are to be asked for.
    answer: Array | None = None
    repeats: Evaluations | None = None
    left: int = 0
    is_concluded: bool = False


class NoisyBest(BestPoint):
    """Measures the method's estimate of the best point.

    That estimate has never been tried. If it fails or breaks a limit, a trial that was good takes
    its place.
    """

    has_final_batch = True

    def __init__(self, has_model: bool) -> None:
        self._has_model = has_model
        self.state: NoisyState = NoisyState()

    @property
    def is_concluded(self) -> bool:
        return self.state.is_concluded

    @property
    def needs_another_batch(self) -> bool:
        return self.state.left > 0

    def best_to_show(self, run: Driver) -> Best:
        """A run with no budget may end at any moment, so it shows the trial nearest its aim."""
        best, trials = run.best_so_far(), run.trials
        if best.stderr is not None or best.score >= INFEASIBLE or not run.context.is_open_ended:
            return best
        at = trials.where(DONE)
        at = at[run.score(trials.ids[at].tolist()).scores < INFEASIBLE] if len(at) else at
        # Looking at the result must not change the run.
        context = replace(run.context, rng=np.random.default_rng(0))
        if not len(at) or (x := run.strategy.estimate(context)) is None:
            return best
        distances = np.linalg.norm(run.space.encode(trials.rows[at]) - x, axis=1)
        return _trial_as_best(at[distances.argmin()], run)

    def present(self, result: Result, run: Driver) -> Result:
        if result.nfev and run.best_so_far().stderr is None:
            luck = "The value is one measurement, which is partly luck."
            result.update(message=f"{result.message} {luck}")
        return result

    def reopen(self) -> None:
        self.state = NoisyState()

    def reserve(self, total: int, space: Space) -> int:
        """Return the final repeats' count: 4 % of the budget, from 20 to 100 if it has room.

        A method with a model knows the noise already, so on a small budget a few will do.
        """
        least = min(max(total // 12, 3), _ENOUGH) if self._has_model else _ENOUGH
        return min(max(total // 25, least), 100, total // 3)

    def final_rows(self, run: Driver) -> Array:
        state, space = self.state, run.space
        count, state.left = state.left, 0
        if state.answer is None:
            state.answer = _estimate(run)
            count = max(self.reserve(run.budget.max_evals or run.context.spent, space), 1)
            # One or two repeats would often break a limit by chance.
            can_test_limits = bool(run.limits.ends) and count >= _ENOUGH
            if run.reads_trials and (can_test_limits or run.accounts.nfail):
                state.left = count - math.ceil(_TRIAL_SHARE * count)
                count -= state.left
        if state.answer is None:
            return np.empty((0, len(space.variables)))
        return np.tile(state.answer, (count, 1))

    def conclude(self, measured: Evaluations, left_out: Array, run: Driver) -> Best:
        state, best = self.state, run.accounts.best
        repeats = state.repeats = measured if state.repeats is None else state.repeats + measured
        state.is_concluded = not state.left or len(left_out) > 0
        if not len(repeats.rows):
            state.is_concluded = True
            return best
        repeats = _at_one_point(repeats, state.answer)
        average = _average(repeats, run)
        fallback = None if average.score < INFEASIBLE else _fallback(best, repeats, run)
        if state.is_concluded:
            # Even a point that breaks a limit says more than one that failed.
            return fallback or (best if best.score < FAILED <= average.score else average)
        if fallback is not None:
            state.answer, state.repeats = fallback.row, None
        return best

    def pool(self, replicates: Evaluations, run: Driver) -> Best:
        state = self.state
        at_answer = replicates.only(np.flatnonzero((replicates.rows == state.answer).all(axis=1)))
        if len(at_answer.rows):
            if state.is_concluded and not state.left:
                return self.conclude(at_answer, at_answer.rows[:0], run)
            state.repeats = at_answer if state.repeats is None else state.repeats + at_answer
        return run.accounts.best


def _estimate(run: Driver) -> Array | None:
    """Return the row that the method takes for the best, or else that with the best value."""
    if not run.accounts.mismatch and (x := run.strategy.estimate(run.context)) is not None:
        rows, violations, _ = run.region.screen(run.space.decode(x[None]))
        if not violations[0]:
            return np.array(rows[0])
    return run.accounts.best.row


def _at_one_point(repeats: Evaluations, asked: Array | None) -> Evaluations:
    """Return the repeats of the commonest row, or of equals the nearest to the one asked for.

    They differ only if the user told other points than were asked for.
    """
    rows, groups, counts = np.unique(repeats.rows, axis=0, return_inverse=True, return_counts=True)
    if len(rows) == 1 or asked is None:
        return repeats
    distances = (abs(rows - asked) / np.fmax(np.ptp(rows, axis=0), 1e-300)).sum(axis=1)
    return repeats.only(np.flatnonzero(groups.ravel() == np.lexsort([distances, -counts])[0]))


def _average(repeats: Evaluations, run: Driver) -> Best:
    """Return the repeated point, judged on its means."""
    x = run.space.encode(repeats.rows[:1])[0]
    noise = run.strategy.noise_at(x, run.context) if len(repeats.rows) < _ENOUGH else None
    value, stderr = _mean_and_error(repeats.values, noise)
    limited = _complete_rows(repeats)
    means = _mean(limited) if len(limited) else np.full(limited.shape[1], np.nan)
    outputs = [*filter(None, repeats.outputs or ())]
    best = run.measured_best(
        repeats.rows[0], value, means, _mean_outputs(outputs) if outputs else None
    )
    best.stderr = stderr
    best.violation = max(best.violation, run.region.violations(repeats.rows[:1])[1].item())
    return best


def _fallback(best: Best, repeats: Evaluations, run: Driver) -> Best | None:
    """Return the best point seen that is safely feasible, given the noise in these repeats."""
    scales, limited = run.state.scales, _complete_rows(repeats)
    safe = no_ranges() if scales is None else scales.ranges
    if limited.size:
        safe = safe.narrowed(_SAFE_MARGIN * _deviations(limited))
    is_safe = best.score < INFEASIBLE and (
        best.limited is None or not safe.broken(best.limited).any()
    )
    if is_safe and (repeats.rows[0] != best.row).any():
        return best
    trials, at = run.trials, run.trials.where(DONE)
    scores = run.score(trials.ids[at].tolist()).scores
    fits = ~safe.broken(trials.limited[at]).any(axis=1) & (scores < INFEASIBLE)
    if not (fits := fits & (trials.rows[at] != repeats.rows[0]).any(axis=1)).any():
        return best if is_safe else None
    return _trial_as_best(at[np.where(fits, scores, np.inf).argmin()], run)


def _trial_as_best(position: int, run: Driver) -> Best:
    trials, scales = run.trials, run.state.scales
    value, limited, outputs = trials.values.item(position), trials.limited[position].copy(), None
    if run.limits.objective is not None:
        columns = trials.output_columns.decode(trials.outputs[[position]])
        listed = {each.name: table.reshape(each.shape)[()] for each, table in columns if each.name}
        outputs = Outputs(
            listed | run.limits.as_outputs(limited, scales) | {run.limits.objective: value}
        )
    return run.measured_best(trials.rows[position].copy(), value, limited, outputs)


def _complete_rows(repeats: Evaluations) -> Array:
    """Return the limited outputs of the repeats that have them all."""
    assert repeats.limited is not None
    return repeats.limited[~np.isnan(repeats.limited).any(axis=1)]


def _deviations(rows: Array) -> Array:
    bounded = rows.clip(-1e100, 1e100)
    return (bounded - bounded[0]).std(axis=0)


def _mean_and_error(values: Array, noise: float | None) -> tuple[float, float]:
    """Return the mean and its standard error. Failed repeats are left out.

    A few repeats say little of their own spread, so it is pooled with a model's `noise`.
    """
    known = values[~np.isnan(values)]
    if len(known) < 2 or not np.isfinite(known).all():
        return float(known.max()) if len(known) else math.nan, math.inf
    size = abs(known).max() or 1  # So that no square overflows.
    spread = (known / size).std(ddof=1) * size if np.ptp(known / size) else 0.0
    if noise is not None:
        share = _MODEL_REPEATS / (_MODEL_REPEATS + len(known) - 1)
        spread = math.hypot(spread * math.sqrt(1 - share), noise * math.sqrt(share))
    return float(_mean(known)), float(spread / math.sqrt(len(known)))


def _mean(rows: Array) -> Array:
    """Return the mean row. A value that never varies keeps its bits, and so meets its limit."""
    with np.errstate(invalid="ignore"):
        is_constant = (rows == rows[0]).all(axis=0)
        means: Array = np.where(is_constant, rows[0], (rows / len(rows)).sum(axis=0))
    return means


def _mean_outputs(repeats: Sequence[Outputs]) -> Outputs:
    """Return the means of numbers and arrays, and the last of anything else."""
    means = Outputs(repeats[-1])
    for name, value in repeats[-1].storable():
        columns = [np.asarray(without_masks(each[name])) for each in repeats if name in each]
        if all(c.shape == np.shape(value) and c.dtype.kind in "biuf" for c in columns):
            average = _mean(np.array(columns, float))
            means[name] = average if average.ndim else float(average)
    return means
