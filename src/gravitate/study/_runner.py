"""Make the runs of a plan that its database lacks."""

from pathlib import Path
from time import perf_counter
from typing import Any

from gravitate._checks import warn
from gravitate._progress import progress_bar
from gravitate.evaluation.parallel import open_evaluator
from gravitate.study._database import open_database
from gravitate.study._plan import Plan
from gravitate.study._store import Store
from gravitate.study._trial import Outcome, Trials

#: Runs that end within this many seconds of a write wait for the next, as writes sync the disk.
_WRITE_INTERVAL = 0.2


def run_plan(plan: Plan, path: Path, workers: Any, progress: bool) -> int:
    """Return the count of runs made."""
    failed, first_failure, done, due = 0, "", 0, 0.0
    with (
        open_evaluator(Trials(plan.cells), workers, None) as evaluator,
        open_database(path, create=True) as connection,
        progress_bar(path.name, progress) as show,
    ):
        store = Store(connection, plan)
        todo = store.missing()
        try:
            for start, outcomes, error in evaluator.evaluate(todo):
                for (index, run), outcome in zip(
                    todo[start : start + len(outcomes)].tolist(), outcomes, strict=True
                ):
                    outcome = outcome if error is None else Outcome.failed(error)
                    store.add(index, run, outcome)
                    done, failed, cell = done + 1, failed + bool(outcome.failure), plan.cells[index]
                    if outcome.failure and not first_failure:
                        first_failure = (
                            f"{cell.entrant.label} on {cell.case.label}: {outcome.failure}"
                        )
                if perf_counter() >= due or done == len(todo):
                    store.flush()
                    show(
                        done / len(todo),
                        f"{done:,} of {len(todo):,} runs" + f", {failed} failed" * bool(failed),
                    )
                    due = perf_counter() + _WRITE_INTERVAL
        finally:
            store.flush()
    if failed:
        warn(
            f"{failed} of {done} runs failed; running the study again retries them. The "
            f"first: {first_failure}"
        )
    return done
