"""Runs that stop at a target are compared by the evaluations that they needed."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from gravitate import study
from gravitate.study._report import comparisons, drawing, figures
from gravitate.study._samples import Experiment, Row, Sample

MISS = np.nan
#: Each run's evaluations to the target, and its final error. The slow method ends the deepest.
RUNS = {
    "slow": [(700, 1e-10), (800, 2e-10), (1000, 3e-10), (600, 4e-10), (900, 5e-10)],
    "fast": [(100, 9e-9), (300, 8e-9), (200, 7e-9), (400, 6e-9), (MISS, 50.0)],
    "near": [(50, 1e-9), (MISS, 0.1), (MISS, 0.2), (MISS, 0.3), (MISS, 0.4)],
    "far": [(MISS, 1.0), (MISS, 2.0), (MISS, 3.0), (MISS, 4.0), (MISS, 5.0)],
}


def experiment_of(methods, stops=True):
    row = Row("f", 2, 1e-8, stops_at_target=stops)
    for method in methods:
        evaluations, errors = np.transpose(RUNS[method])
        columns = {"evals_to_target": evaluations, "front": [None] * 5}
        row.samples[method] = Sample(5, 0, errors, errors[:, None], np.array([1000.0]), columns)
    return Experiment("", [*methods], [row])


@pytest.mark.parametrize(
    ("stops", "order"),
    [(True, ["fast", "slow", "near", "far"]), (False, ["slow", "fast", "near", "far"])],
)
def test_ranks_and_bold_figures_follow_the_protocol(stops, order):
    experiment = experiment_of(RUNS, stops)
    assert [row[0] for row in comparisons.ranking(experiment)[0].rows] == order
    for table in (comparisons.medians(experiment), comparisons.results(experiment, "slow", {})):
        assert [table.header[column] for _, column in table.marked] == order[:1]
        assert ("stopped at the target" in table.note) == stops


def test_the_table_of_evaluations_has_a_median_only_where_most_runs_arrived():
    assert comparisons.evaluations(experiment_of(RUNS)).rows == [["f", 2, 800, 300, None, None]]
    assert not comparisons.evaluations(experiment_of(RUNS, stops=False))
    assert not comparisons.evaluations(experiment_of(["far"]))


def test_a_miss_comes_after_every_run_that_arrived_and_before_a_worse_miss():
    duels = comparisons.duels(experiment_of(RUNS), "slow")
    assert duels["fast"][0].p == stats.mannwhitneyu([1, 2, 3, 4, 10], [5, 6, 7, 8, 9]).pvalue
    expected = stats.ttest_ind([100, 300, 200, 400, 1000], [700, 800, 1000, 600, 900])
    assert duels["fast"][0].t == pytest.approx(expected.statistic)
    assert (duels["far"][0].outcome, duels["far"][0].p) == ("loss", pytest.approx(2 / 252))
    assert comparisons.duels(experiment_of(RUNS), "far")["near"][0].outcome == "win"


def test_the_boxes_show_the_evaluations():
    (row,) = experiment_of(["fast"]).rows
    _, boxes = figures.convergence_and_boxes(row, drawing.looks(["fast"])).axes
    heights = np.hstack([line.get_ydata() for line in boxes.lines])
    assert set(heights) == {100, 200, 300, 400, 1000}


@pytest.mark.slow
@pytest.mark.usefixtures("cli")
def test_on_its_papers_budget_fvggsa_beats_gsa_though_both_solve_the_sphere():
    plan = {"methods": ["gsa", "fvggsa"], "problems": ["sphere"], "dims": 30, "runs": 5}
    study.run(plan | {"max_evals": 200_000, "stop_at_target": True}, "a.db")
    study.report("a.db", "out")
    (test,), ranks = (
        [*csv.DictReader(Path(f"out/{name}.csv").read_text().splitlines())]
        for name in ("tests", "ranks")
    )
    assert study.load("a.db").evals_to_target.notna().all()
    assert (test["Outcome"], ranks[0]["Method"]) == ("win", "fvggsa")
