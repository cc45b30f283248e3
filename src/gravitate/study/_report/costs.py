"""The tables of what the methods cost: in evaluations to a target, and in time."""

import numpy as np

from gravitate._base.types import Array
from gravitate.study import _statistics as statistics
from gravitate.study._report.tables import Table
from gravitate.study._samples import Experiment, Sample

#: The CEC competitions state their times for this many evaluations.
_CEC_EVALS = 200_000


def running_times(experiment: Experiment) -> Table | None:
    """Return the expected running time to a target that some runs have reached."""
    table = Table(
        "running-times",
        "Expected running time",
        "The evaluations that all of a method's runs spent until the target, divided by the count "
        "of those that reached it. A dash means that none did, and the least in each row is bold. "
        "The target is the problem's own if any run reached that. Otherwise it is the best median "
        "of any method, and a count can then be late by up to 2 % of the budget.",
        ["Problem", "D", "Target", *experiment.methods],
        folded=True,
        keys=3,
        decimals=dict.fromkeys(experiment.methods, 0),
    )
    for row in experiment.rows:
        samples, target = row.finished, row.target_error
        needed = {method: sample.columns["evals_to_target"] for method, sample in samples.items()}
        if not any(sample.reached.any() for sample in samples.values()):
            medians = [statistics.median(sample.scores) for sample in samples.values()]
            if not (defined := [each for each in medians if each is not None]):
                continue
            target = min(defined)
            needed = {method: _first_within(sample, target) for method, sample in samples.items()}
        times = {
            method: statistics.expected_running_time(needed[method], sample.columns["nfev"])
            for method, sample in samples.items()
        }
        cells = [*map(times.get, experiment.methods)]
        least = min(filter(None, cells), default=np.nan)
        table.marked |= {(len(table.rows), 3 + k) for k, cell in enumerate(cells) if cell == least}
        table.rows.append([row.problem, row.dim, target, *cells])
    return table if table.rows else None


def complexity(experiment: Experiment) -> Table | None:
    """Return the CEC competitions' table of complexity, from the runs on their problems."""
    measures = ["T0", "T1", "T2", "(T2 - T1) / T0"]
    table = Table(
        "complexity",
        "Complexity, as the CEC competitions measure it",
        "T0 is the CPU time of their test program, in Python, and T2 that of a run, of which T1 is "
        f"spent in the function. They are in seconds, and T1 and T2 are for {_CEC_EVALS:,} "
        "evaluations, averaged over the runs on this experiment's CEC problems.",
        ["D", "Method", *measures],
        folded=True,
        decimals=dict.fromkeys(measures, 3),
    )
    names = ("reference_seconds", "function_seconds", "cpu_seconds", "nfev")
    for dim in sorted({row.dim for row in experiment.rows}):
        for method in experiment.methods:
            samples = filter(None, (r.sample(method) for r in experiment.rows if r.dim == dim))
            runs = [np.column_stack([each.columns[name] for name in names]) for each in samples]
            timed = np.vstack([np.empty((0, len(names))), *runs])
            if len(timed := timed[~np.isnan(timed[:, 0])]):
                t0, t1, t2, nfev = timed.mean(axis=0).tolist()
                t1, t2 = t1 * _CEC_EVALS / nfev, t2 * _CEC_EVALS / nfev
                table.rows.append([dim, method, t0, t1, t2, (t2 - t1) / t0])
    return table if table.rows else None


def _first_within(sample: Sample, target: float) -> Array:
    """Return the first count at which each run's curve is within the target, or NaN."""
    is_within = sample.curves <= target
    return np.where(is_within.any(axis=1), sample.curve_evals[is_within.argmax(axis=1)], np.nan)
