"""The runs of an experiment, grouped as every table and figure needs them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from gravitate._base.types import Array, Mask
from gravitate.study._results import Results

#: An error further below 0 is real: the run has beaten the optimum that it was given.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Sample:
    """One method's finished runs on one problem. It may be empty."""

    planned: int
    failed: int
    #: Errors, or values where the optimum is unknown. That of an infeasible run is infinite.
    scores: Array
    #: A row of scores for each run, at the counts of evaluations in `curve_evals`.
    curves: Array
    curve_evals: Array
    #: The columns of `study.load`.
    columns: dict[str, NDArray[Any]]

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def max_evals(self) -> int:
        return int(self.curve_evals[-1])

    @property
    def reached(self) -> Mask:
        """Which runs came within the target."""
        return np.asarray(~np.isnan(self.columns["evals_to_target"]))

    @property
    def feasible_scores(self) -> Array:
        return self.scores[self.scores < np.inf]


@dataclass
class Row:
    """A problem at one dimension, and the sample of each method that was planned on it."""

    problem: str
    dim: int
    target_error: float
    samples: dict[str, Sample] = field(default_factory=dict)
    has_optimum: bool = True
    stops_at_target: bool = False
    #: Its name in `gravitate.problems`, if it has one.
    built_in: str = ""

    @property
    def title(self) -> str:
        return f"{self.problem}, D = {self.dim}"

    @property
    def finished(self) -> dict[str, Sample]:
        """The samples that have a finished run."""
        return {method: sample for method, sample in self.samples.items() if len(sample)}

    def sample(self, method: str) -> Sample | None:
        """Return the method's sample, if it has any finished run."""
        return self.samples.get(method) or None

    def scores(self, method: str) -> Array:
        return self.samples[method].scores if method in self.samples else np.empty(0)

    @property
    def goes_by_evaluations(self) -> bool:
        """Whether runs have stopped at the target, so that their errors do not tell them apart."""
        return self.stops_at_target and any(each.reached.any() for each in self.samples.values())

    @property
    def has_infeasible_runs(self) -> bool:
        return any(np.isinf(each.scores).any() for each in self.samples.values())

    def evaluations_needed(self, method: str) -> Array:
        """Return each run's evaluations to the target. A miss counts as the largest budget."""
        budget = max(each.max_evals for each in self.samples.values())
        return np.asarray(np.fmin(self.samples[method].columns["evals_to_target"], budget))

    def measures(self, method: str) -> Array:
        """Return what is drawn of each run: the evaluations that it needed, or else its score."""
        return self.evaluations_needed(method) if self.goes_by_evaluations else self.scores(method)

    def standings(self, method: str) -> Array:
        """Return a number for each run by which it is compared. Lower is better.

        Where the row goes by evaluations, the runs that missed come after the others, in the order
        of their scores. Infeasible runs come last, in the order of their violations.
        """
        if (sample := self.sample(method)) is None:
            return np.empty(0)
        if not self.goes_by_evaluations:
            return self._places(method) if self.has_infeasible_runs else sample.scores
        return self.evaluations_needed(method) + np.where(sample.reached, 0, self._places(method))

    def _places(self, method: str) -> Array:
        """Return each run's place among all the row's, by its score and then its violation."""
        samples = {method: self.samples[method]} | self.samples
        scores = np.hstack([each.scores for each in samples.values()])
        places = rankdata(scores, "dense").astype(float)
        if (is_infeasible := np.isinf(scores)).any():
            violations = np.hstack([each.columns["violation"] for each in samples.values()])
            places[is_infeasible] += rankdata(violations[is_infeasible], "dense")
        return np.asarray(places[: len(samples[method])])


@dataclass
class Experiment:
    name: str
    methods: list[str]
    rows: list[Row]
    #: The settings of each method.
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)


def experiments(results: Results, floor: float) -> Iterator[Experiment]:
    """Errors below `floor`, or below 0 by rounding, count as 0."""
    runs = results.with_curves()
    places = runs.groupby([*Results.CELL], sort=False).indices
    columns = {name: runs[name].to_numpy() for name in runs}
    finished = runs["failure"].isna().to_numpy()
    for name, cells in results.cells.groupby("experiment", sort=False):
        rows: dict[tuple[str, int], Row] = {}
        settings = {}
        for cell in cells.itertuples():
            key = cell.problem, cell.dim
            row = rows.setdefault(
                key, Row(*key, cell.target_error, {}, True, cell.stop_at_target, cell.built_in)
            )
            made = places.get((name, *key, cell.method), np.empty(0, int))
            kept = made[finished[made]]
            own = {column: values[kept] for column, values in columns.items()}
            curves = np.array(list(own.pop("curve"))).reshape(len(kept), len(cell.curve_evals))
            if np.isnan(own["error"]).any():
                row.has_optimum, scores = False, own["value"]
            else:
                scores, curves = _floored(own["error"], floor), _floored(curves, floor)
            row.samples[cell.method] = Sample(
                cell.planned, len(made) - len(kept), scores, curves, cell.curve_evals, own
            )
            settings[cell.method] = cell.settings.get("settings", cell.settings)
        yield Experiment(name, list(settings), list(rows.values()), settings)


def _floored(errors: Array, floor: float) -> Array:
    return np.where((errors > -_ROUNDING) & (errors < floor), 0.0, errors)
