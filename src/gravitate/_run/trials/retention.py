"""Keep the table of trials within its bounds."""

import numpy as np

from gravitate._run.method_driver import MethodDriver
from gravitate._run.state import RunState
from gravitate._run.trials.repeats import MAX_REMEMBERED
from gravitate._run.trials.table import DONE


def drop_old_rows(state: RunState, driver: MethodDriver) -> None:
    """Keep only the latest evaluations, and the trials that something still waits for."""
    trials = state.trials
    kept = trials.states[: trials.count] < DONE
    kept[trials.latest_evaluations()] = True
    kept[trials.positions(np.array(driver.strategy.held_ids(), np.intp))] = True
    for batch in filter(None, (state.batch, state.final_batch)):
        kept[trials.positions(batch.ids)] = True
    space = driver.problem.space
    if driver.coverage is not None and space.discrete[space.free].all():
        state.dropped.add(trials, (trials.in_state(DONE) & ~kept).nonzero()[0])
        state.dropped = state.dropped.latest(MAX_REMEMBERED)
    trials.keep_only(kept.nonzero()[0])
