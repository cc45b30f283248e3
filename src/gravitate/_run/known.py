"""Evaluations that are not quite those the run asked for: known ones, and those made elsewhere."""

from collections import Counter
from decimal import Decimal
from itertools import compress

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.types import Array, Indices, Mask
from gravitate._numerics.ranges import excess
from gravitate._numerics.scores import INFEASIBLE
from gravitate._run.run import Run
from gravitate._run.scoring import Evaluations
from gravitate._run.trials import DONE, KNOWN, PENDING

#: So many known points show the outputs' scales, as a first sample would.
_LEAST_FOR_SCALES = 8
#: A log's later points lie too near the limits for that.
MOST_FOR_SCALES = 20
#: Any number may be off by this share of itself, as in single precision.
_SINGLE = 1.2e-7
#: A short number such as 0.5 may stand for a range. It is trusted up to six digits,
_SIX_DIGITS = 5.1e-6
#: or up to this share of the variable's range.
_COARSEST = 1e-3


def add_known(run: Run, known: Evaluations, are_fresh: bool = False) -> None:
    """Take in evaluations that were made outside the run. They are not repeated or counted.

    Unless they `are_fresh`, a resumed run may have had them already.
    """
    state, trials, noisy = run.state, run.trials, run.problem.noisy
    rows, inside = run.space.within_bounds(known.rows)
    are_off, fault = run.space.off_steps(rows)
    if fault:
        warn(f"{are_off.sum()} of {len(rows)} known points are left out. The first has {fault}.")
    if outside := int((~inside & ~are_off).sum()):
        warn(f"{outside} of {len(inside)} known points lie outside the bounds, and are left out.")
    known.rows = rows
    known = known.only(np.flatnonzero(inside))
    if not (noisy and are_fresh):
        known = known.only((_new_measurements if noisy else _new_points)(run, known))
    if not len(known.rows) or (state.ending and not (are_fresh and noisy)):
        return
    totals, largest = run.region.violations(known.rows)
    trials.list_last(ids := trials.add(known.rows, KNOWN))
    if run.region:
        trials.note_violations(ids, totals, largest)
    for index, outputs in enumerate(known.outputs or ()):
        if not run.note_outputs(ids[index], outputs):
            known.values[index] = np.nan
    trials.values[at := trials.at(ids)] = known.values
    # A point that breaks `constraints` or lacks a limited output cannot be the result.
    is_usable = (totals == 0) & ~np.isnan(trials.limited[at]).any(axis=1)
    usable = [] if run.limits.ends and state.scales is None else [*compress(ids, is_usable)]
    for trial in {*ids} - {*usable}:
        trials.returned.pop(trial, None)
    if state.ending:  # The answer is chosen, and a lucky value must not replace it.
        run.accounts.best = run.goal.pool(run.evaluations(usable), run)
        return
    if not noisy:
        run.repeats.remember(state.known, trials.feasible(ids))
    state.held += usable
    if run.reads_trials and len(usable) >= _LEAST_FOR_SCALES:
        run.calibrate(usable[:MOST_FOR_SCALES])
    if not run.awaits_scales:
        run.settle_held()
    run.requeue()
    run.review_batch()


def _new_points(run: Run, known: Evaluations) -> Indices:
    """Return one of each point that the run has no value for, with a value if any has one."""
    trials, keys, has_failed = run.trials, _as_bytes(known.rows), np.isnan(known.values)
    firsts = {keys[index]: index for index in has_failed.argsort(kind="stable")[::-1].tolist()}
    at = trials.where(DONE, KNOWN)
    met, valued = ({*_as_bytes(trials.rows[a])} for a in (at, at[~np.isnan(trials.values[at])]))
    queued = {*trials.ids[trials.where(PENDING)].tolist()} - run.state.out.keys()
    unasked, are_new = {*_as_bytes(trials.rows_of([*queued]))}, run.repeats.are_new_rows(known.rows)
    wanted = [
        index
        for key, index in firsts.items()
        # A point that was given up may yet get its value.
        if (
            not (key in valued or has_failed[index])
            if key in met
            else are_new[index] or key in unasked
        )
    ]
    return np.array(sorted(wanted), np.intp)


def _new_measurements(run: Run, known: Evaluations) -> Indices:
    """Return those that no finished trial stands for. Under noise, a point may have several."""
    trials, at = run.trials, run.trials.where(DONE, KNOWN)
    listed, new = Counter(_as_bytes(np.column_stack([trials.rows[at], trials.values[at]]))), []
    for index, key in enumerate(_as_bytes(np.column_stack([known.rows, known.values]))):
        listed[key] -= 1
        if listed[key] < 0:
            new.append(index)
    return np.array(new, np.intp)


def refuse_second_values(run: Run, told: Evaluations, are_unasked: Mask) -> None:
    """Refuse a point that has other results already, as the run has acted on those."""
    trials, best, keys = run.trials, run.accounts.best, _as_bytes(told.rows)
    results = {}
    if best.row is not None and best.score < INFEASIBLE:  # A published method keeps no other.
        results[_as_bytes(best.row[None])[0]] = run.measurements(best.value, best.outputs)
    at = _evaluations_like(run, told.rows)
    table = np.column_stack([trials.values[at], trials.limited[at]])
    results.update(zip(_as_bytes(trials.rows[at]), table, strict=True))
    for index in are_unasked.argsort(kind="stable").tolist():
        now = run.measurements(told.values[index], told.outputs[index] if told.outputs else None)
        then = results.setdefault(keys[index], now)
        differs = abs(now - then) > 2 * _SIX_DIGITS * abs(then)
        if are_unasked[index] and differs.any():
            raise ValueError(
                f"The told point {index} gave {then[differs][0]} before, and now {now[differs][0]}."
                " If results vary, use noisy=True. To correct one, start a new Optimizer with the "
                "right values as known=."
            )


def _evaluations_like(run: Run, rows: Array) -> Indices:
    """Return the positions of the evaluations that share their first variable with some row."""
    at = run.trials.where(DONE, KNOWN)
    return at[np.isin(run.trials.rows[at, 0], rows[:, 0])]


def move(run: Run, ids: list[int], rows: Array, is_rounding: bool) -> None:
    """Record that pending trials were evaluated at these rows, and not quite where they were asked.

    Rounding is forgiven. A point that really lies outside the bounds or breaks `constraints` still
    counts, but cannot be the result.
    """
    trials, space = run.trials, run.space
    moved = (rows != space.with_first_of_equal_options(trials.rows_of(ids))).any(axis=1)
    if not moved.any():
        return
    ids, rows = [*compress(ids, moved)], rows[moved]
    clipped, inside = space.within_bounds(rows)
    inside |= is_rounding
    totals, largest = run.region.violations(clipped)
    totals = np.zeros(len(rows)) if is_rounding else totals
    beyond = np.where(
        inside, 0, excess(space.numbers(rows), *space.numbers(space.ends)).max(axis=1)
    )
    if count := np.count_nonzero(totals + beyond):
        warn(
            f"{count} of the told points lie outside the bounds or break the constraints. They "
            "are counted, but cannot be the result."
        )
    if run.region or count:
        trials.note_violations(ids, totals + beyond, np.fmax(largest, beyond))
    trials.rows[trials.at(ids)] = np.where(inside[:, None], clipped, rows)
    run.repeats.index()
    run.state.scanned = 0  # The points that were asked for are new again.


def match(run: Run, rows: Array) -> Indices:
    """Return for each row the id of a trial that is out, or -1. Exact matches go first.

    A text file may have rounded the rows.
    """
    ids = [*run.state.out]
    pending = run.space.with_first_of_equal_options(run.trials.rows_of(ids))
    is_open = np.ones(len(pending), bool)
    found = _claim(rows, np.zeros(rows.shape), pending, is_open)
    if -1 in found.tolist() and is_open.any():
        others = rows[found < 0]
        found[found < 0] = _claim(others, _slack(run, others), pending, is_open)
    return np.array([*ids, -1])[found]


def _slack(run: Run, rows: Array) -> Array:
    """Return how far rounding may have moved each number."""
    space, size = run.space, abs(np.nan_to_num(rows))
    width = np.where(space.log, size, space.high - space.low)
    places = np.array([[last_place(x) for x in row] for row in size.tolist()])
    printed = np.fmin(0.51 * places, np.fmax(_SIX_DIGITS * size, _COARSEST * width))
    any_file = _SINGLE * np.fmax(size, np.fmin(width, 1))
    # A point that is told twice with all its digits must not close its neighbour.
    with np.errstate(over="ignore"):
        has_all_digits = ((places < 1e-10 * size) & (rows.astype(np.float32) != rows)).any(1)
    if has_all_digits.any():
        told = {*_as_bytes(run.trials.rows[_evaluations_like(run, rows)])}
        any_file[has_all_digits & np.array([key in told for key in _as_bytes(rows)])] = 0
    return np.where(space.discrete, 0, np.fmax(printed, any_file))


def last_place(number: float) -> float:
    """Return the value of the last digit that the number is written with."""
    return 10.0 ** int(Decimal(repr(number)).normalize().as_tuple().exponent)


def _claim(rows: Array, slack: Array, pending: Array, is_open: Mask) -> Indices:
    """Give each row the nearest open point within its slack, or the oldest of equals."""
    found = np.full(len(rows), -1)
    for index, (row, allowed) in enumerate(zip(rows, slack, strict=True)):
        near = np.flatnonzero(is_open & (abs(pending[:, 0] - row[0]) <= allowed[0]))
        gaps = abs(pending[near] - row)
        if (fits := (gaps <= allowed).all(axis=1)).any():
            found[index] = near[fits][(gaps[fits] / np.fmax(allowed, 1e-300)).sum(axis=1).argmin()]
            is_open[found[index]] = False
    return found


def _as_bytes(rows: Array) -> list[bytes]:
    """Return keys that are equal for equal rows. Adding 0 turns -0 into 0."""
    return np.add(rows, 0.0, order="C").view(f"V{8 * rows.shape[1]}").ravel().tolist()
