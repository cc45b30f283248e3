"""Evaluations that are not quite those the run asked for: known ones, and those made elsewhere."""

from collections import Counter

import numpy as np

from gravitate._base.checks import warn
from gravitate._base.types import Array, Indices
from gravitate._numerics.ranges import excess
from gravitate._run.run import Run
from gravitate._run.scoring import Evaluations
from gravitate._run.trials.digests import are_among, digests
from gravitate._run.trials.table import GIVEN, KNOWN, QUEUED


def add_known(run: Run, known: Evaluations, are_fresh: bool = False) -> None:
    """Take in evaluations that were made outside the run. They are not repeated or counted.

    Unless they `are_fresh`, a resumed run may have had them already.
    """
    state, trials = run.state, run.state.trials
    rows, inside = run.problem.space.within_bounds(known.rows)
    are_off, fault = run.problem.space.off_steps(rows)
    if fault:
        warn(f"{are_off.sum()} of {len(rows)} known points are left out. The first has {fault}.")
    if outside := int((~inside & ~are_off).sum()):
        warn(f"{outside} of {len(inside)} known points lie outside the bounds, and are left out.")
    known.rows = rows
    known = known.only(inside.nonzero()[0])
    if not run.problem.noisy:
        known = known.only(_new_ones(run, known))
    elif not are_fresh:
        known = known.only(_new_measurements(run, known))
    if not len(known.rows) or (state.ending and not (are_fresh and run.problem.noisy)):
        return
    _, totals, largest = run.driver.screen(known.rows, move=False)
    ids = trials.add(known.rows, KNOWN)
    at = trials.positions(ids)
    trials.values[at], trials.keys[at] = known.values, digests(known.rows)
    trials.list_last(ids)
    if run.problem.constraints:
        trials.note_violations(ids, totals, largest)
    for trial, outputs in zip(ids, known.outputs or (), strict=False):
        if not run.scheduler.recorder.note_outputs(trial, outputs):
            trials.values[trials.position(trial)] = np.nan
    # A point that breaks `constraints` or lacks a limited output cannot be the result.
    is_usable = (totals == 0) & ~np.isnan(trials.limited[at]).any(axis=1)
    if run.problem.limits.ends and state.scales is None:
        is_usable[:] = False
    if state.ending:  # The answer is chosen, and a lucky value must not replace it.
        run.settlement.settle_replicates(np.asarray(ids)[is_usable])
    else:
        trials.states[at][is_usable] = GIVEN
    for trial in trials.among(ids, KNOWN):
        trials.returned.pop(int(trial), None)
    if not run.problem.noisy:
        state.known.add(trials, trials.positions(trials.feasible(ids)))
    run.settlement.settle_known(trials.among(ids, GIVEN))
    if not (run.problem.noisy or run.driver.strategy.needs_residuals):
        run.scheduler.answer_repeats(trials.ids(QUEUED))
        run.scheduler.review_batch()


def _new_ones(run: Run, known: Evaluations) -> Indices:
    """Return one of each point that the run has no value for, with a value if any has one."""
    keys, trials, repeats = digests(known.rows), run.state.trials, run.driver.repeats
    order = np.isnan(known.values).argsort(kind="stable")
    firsts = np.sort(order[np.unique(keys[order], return_index=True)[1]])
    queued = digests(trials.rows_of(trials.ids(QUEUED)))
    is_wanted = repeats.are_new(known.rows[firsts]) | are_among(keys[firsts], queued)
    is_wanted &= ~are_among(keys[firsts], trials.keys[trials.in_state(KNOWN).nonzero()[0]])
    if not is_wanted.all():  # A point that was given up may yet get its value.
        finished = trials.evaluations()
        met, have_failed = trials.keys[finished], np.isnan(trials.values[finished])
        is_late = are_among(keys, np.setdiff1d(met[have_failed], met[~have_failed]))
        is_wanted |= (is_late & ~np.isnan(known.values))[firsts]
    return firsts[is_wanted]


def _new_measurements(run: Run, known: Evaluations) -> Indices:
    """Return those that no finished trial stands for. Under noise, a point may have several."""
    trials = run.state.trials
    at = trials.evaluations()
    listed = Counter(digests(np.column_stack([trials.rows[at], trials.values[at]])).tolist())
    new = []
    for index, key in enumerate(digests(np.column_stack([known.rows, known.values])).tolist()):
        listed[key] -= 1
        if listed[key] < 0:
            new.append(index)
    return np.array(new, np.intp)


def move(run: Run, ids: Indices, rows: Array, is_rounding: bool) -> None:
    """Record that pending trials were evaluated at these rows, and not quite where they were asked.

    Rounding is forgiven. A point that really lies outside the bounds or breaks `constraints` still
    counts, but cannot be the result.
    """
    trials, space = run.state.trials, run.problem.space
    moved = (rows != space.with_first_of_equal_options(trials.rows_of(ids))).any(axis=1)
    if not moved.any():
        return
    ids, rows = ids[moved], rows[moved]
    at = trials.positions(ids)
    clipped, inside = space.within_bounds(rows)
    inside |= is_rounding
    _, totals, largest = run.driver.screen(clipped, move=False)
    totals = np.zeros(len(rows)) if is_rounding else totals
    beyond = np.where(
        inside, 0, excess(space.numbers(rows), *space.numbers(space.ends)).max(axis=1)
    )
    if count := np.count_nonzero(totals + beyond):
        warn(
            f"{count} of the told points lie outside the bounds or break the constraints. They "
            "are counted, but cannot be the result."
        )
    if run.problem.constraints or count:
        trials.note_violations(ids, totals + beyond, np.fmax(largest, beyond))
    trials.rows[at] = np.where(inside[:, None], clipped, rows)
    if not is_rounding:  # The points that were asked for are new again.
        trials.keys[at], run.state.scanned = digests(trials.rows[at]), 0
        trials.revision += 1
