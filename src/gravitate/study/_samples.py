"""The runs of an experiment, grouped as every table and figure needs them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gravitate._base.types import Array, Mask
from gravitate.study._results import Results

#: An error further below 0 is real: the run has beaten the optimum that it was given.
_ROUNDING = 1e-8
_COLUMNS = ("value", "error", "nfev", "evals_to_target", "iterations_to_converge", "cpu_seconds")


@dataclass(frozen=True)
class Sample:
    """One method's finished runs on one problem. It may be empty."""

    planned: int
    failed: int
    #: Errors, or values where the optimum is unknown.
    scores: Array
    curves: Array
    columns: dict[str, Array]

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def reached(self) -> Mask:
        """Which runs came within the target."""
        return ~np.isnan(self.columns["evals_to_target"])


@dataclass
class Row:
    """A problem at one dimension, and the sample of each method that was planned on it."""

    problem: str
    dim: int
    max_evals: int
    target_error: float
    curve_evals: Array
    has_optimum: bool = True
    samples: dict[str, Sample] = field(default_factory=dict)
    stops_at_target: bool = False

    def sample(self, method: str) -> Sample | None:
        """Return the method's sample, if it has any finished run."""
        return self.samples.get(method) or None

    @property
    def goes_by_evaluations(self) -> bool:
        """Whether runs have stopped at the target, so that their errors do not tell them apart."""
        return self.stops_at_target and any(each.reached.any() for each in self.samples.values())

    def evaluations_needed(self, method: str) -> Array:
        """Return each run's evaluations to the target, or the budget if it missed."""
        return np.fmin(self.samples[method].columns["evals_to_target"], self.max_evals)

    def standings(self, method: str) -> Array:
        """Return a number for each run by which it is compared. Lower is better.

        Where the row goes by evaluations, the runs that missed come last, in the order of their
        errors. Otherwise these are the scores.
        """
        if (sample := self.sample(method)) is None:
            return np.empty(0)
        if not self.goes_by_evaluations:
            return sample.scores
        misses = np.unique(
            np.hstack([each.scores[~each.reached] for each in self.samples.values()])
        )
        places = np.where(sample.reached, 0, 1 + misses.searchsorted(sample.scores))
        return np.asarray(self.evaluations_needed(method) + places)


@dataclass
class Experiment:
    name: str
    methods: list[str]
    rows: list[Row]


def experiments(results: Results, floor: float) -> Iterator[Experiment]:
    """Errors below `floor`, or below 0 by rounding, count as 0."""
    runs, key = results.runs, ["experiment", "problem", "dim", "method"]
    places = runs.groupby(key, sort=False).indices
    columns = {name: runs[name].to_numpy() for name in _COLUMNS}
    finished, curves = runs["failure"].isna().to_numpy(), results.curves.to_numpy()
    for name, cells in results.cells.groupby("experiment", sort=False):
        rows: dict[tuple[str, int], Row] = {}
        for cell in cells.itertuples():
            new = Row(cell.problem, cell.dim, cell.max_evals, cell.target_error, cell.curve_evals)
            new.stops_at_target = cell.stop_at_target
            row = rows.setdefault((cell.problem, cell.dim), new)
            made = places.get((name, cell.problem, cell.dim, cell.method), np.empty(0, int))
            kept = made[finished[made]]
            own = {column: values[kept] for column, values in columns.items()}
            own_curves = np.array(list(curves[kept])).reshape(len(kept), len(cell.curve_evals))
            if np.isnan(own["error"]).any():
                row.has_optimum, scores = False, own["value"]
            else:
                scores, own_curves = _floored(own["error"], floor), _floored(own_curves, floor)
            row.samples[cell.method] = Sample(
                cell.planned, len(made) - len(kept), scores, own_curves, own
            )
        yield Experiment(name, list(dict.fromkeys(cells["method"])), list(rows.values()))


def _floored(errors: Array, floor: float) -> Array:
    return np.where((errors > -_ROUNDING) & (errors < floor), 0.0, errors)
