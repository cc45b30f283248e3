"""Make the runs of a plan that its database lacks."""

from pathlib import Path
from time import perf_counter

from gravitate._api.progress import bar_or_lines
from gravitate._base.checks import warn
from gravitate._evaluate.parallel import WorkersLike, open_evaluator
from gravitate.study._database import open_database
from gravitate.study._plan import Plan
from gravitate.study._store import Store
from gravitate.study._trial import Outcome, Trials

#: Runs that end within this many seconds of a write wait for the next, as writes sync the disk.
_WRITE_INTERVAL = 0.2


def run_plan(plan: Plan, path: Path, workers: WorkersLike, progress: bool) -> tuple[int, int]:
    """Return the count of runs made, and of those that failed."""
    done, failures, due = 0, list[str](), 0.0
    quick: set[int] = set()  # The cells whose runs are known to be short.
    with (
        open_evaluator(Trials(plan.cells), workers, None) as evaluator,
        open_database(path, create=True) as connection,
        bar_or_lines(path.name, progress) as show,
    ):
        store = Store(connection, plan)
        todo = store.missing()
        try:
            for start, outcomes, error, _ in evaluator.evaluate(todo):
                for place, outcome in enumerate(outcomes, start):
                    index, run = todo[place].tolist()
                    outcome = outcome if error is None else Outcome.failed(error)
                    store.add(index, run, outcome)
                    if outcome.failure:
                        cell = plan.cells[index]
                        failures.append(
                            f"{cell.entrant.label} on {cell.case.label}: {outcome.failure}"
                        )
                    elif perf_counter() < due:
                        quick.add(index)
                done += len(outcomes)
                if perf_counter() >= due or done == len(todo) or todo[done, 0] not in quick:
                    store.flush()
                    failed = f", {len(failures)} failed" if failures else ""
                    show(done / len(todo), f"{done:,} of {len(todo):,} runs{failed}")
                    due = perf_counter() + _WRITE_INTERVAL
        finally:
            store.flush()
    if failures:
        warn(
            f"{len(failures)} of {done} runs failed; running the study again retries them. "
            f"The first: {failures[0]}"
        )
    return done, len(failures)
