"""Studies with misses, infeasible runs, fixed variables, and settings that cannot apply."""

import csv
from pathlib import Path

import numpy as np
import pytest

from gravitate import study
from gravitate._base.display import distinct_labels
from gravitate.study._report import comparisons
from gravitate.study._results import Results
from gravitate.study._samples import experiments

pytestmark = pytest.mark.usefixtures("cli")
SHORT = {"runs": 5, "max_evals": 300}
SPHERE = {"problems": "sphere", "dims": 2, **SHORT}


def experiment_in(path):
    return next(experiments(Results(Path(path)), 0))


def test_a_miss_on_a_small_budget_is_no_win():
    methods = ["pso", {"name": "gsa", "max_evals": 100}]
    plan = SPHERE | {"methods": methods, "max_evals": 5000, "runs": 5, "target_error": 1e-3}
    study.run(plan | {"stop_at_target": True}, "s.db", workers=1)
    (row,) = (found := experiment_in("s.db")).rows
    assert row.measures("gsa").tolist() == [5000] * 5
    assert comparisons.duels(found, "pso")["gsa"][0].t > 0


def test_a_third_method_does_not_change_the_test_across_problems():
    def signed_ranks(path, methods):
        study.run(
            {"suites": "designs", "methods": methods, "max_evals": 60, "runs": 3}, path, workers=1
        )
        return comparisons.across_problems(experiment_in(path), "pso").rows[0][:5]

    assert signed_ranks("2.db", ["pso", "gsa"]) == signed_ranks("3.db", ["pso", "gsa", "jade"])


def test_a_method_with_no_feasible_run_keeps_its_sign_and_its_columns():
    def corner(fun, bounds, max_evals, seed):
        fun(np.min(bounds, axis=1))

    plan = {"problems": "spring", "methods": ["pso", corner], "max_evals": 1000, "runs": 5}
    study.run(plan, "s.db", workers=1)
    study.report("s.db", "out")
    (line,) = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert (line["corner mean"], line["corner test"]) == ("", "loss")
    assert "infeasible" in Path("out/results.tex").read_text()


@pytest.mark.parametrize("box", [[(0, 2), (1, 1), (0, 3)], [(1, 1)] * 3])
def test_an_optimiser_gets_fixed_variables_too(box):
    def mine(fun, bounds, max_evals, seed):
        assert bounds == box
        fun([1, 1, 1])

    problem = {"name": np.sum, "bounds": box}
    study.run(
        {"methods": [mine, "scipy-de", "pycma"], "problems": [problem], **SHORT}, "s.db", workers=1
    )
    runs = study.load("s.db")
    assert runs["failure"].isna().all()
    assert runs["value"][runs["method"] == "mine"].tolist() == [3] * 5


def test_pycma_runs_in_one_dimension():
    study.run(SPHERE | {"methods": "pycma", "dims": 1}, "s.db", workers=1)
    assert (study.load("s.db")["error"] < 1).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"methods": {"name": "nsga2", "pop_sise": 9}, "problems": "zdt1"}, "pop_sise.*pop_size"),
        ({"methods": {"name": "nsgsa", "alpha": 3}, "problems": "zdt1"}, "Unknown NSGSA setting"),
        ({"methods": "scipy-de", "settings": {"popsize": 5}}, "no shared setting.*popsize = "),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(changes, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        study.run(SPHERE | changes, "s.db", workers=1)


def test_stopping_at_a_target_needs_an_optimum():
    plan = {"methods": "gsa", "problems": [{"name": np.sum, "bounds": [(0, 1)]}], **SHORT}
    with pytest.warns(UserWarning, match="sum has no optimum"):
        study.run(plan | {"stop_at_target": True}, "s.db", workers=1)


def test_long_labels_stay_distinct():
    labels = [f"gsa(G0=10, alpha={alpha}, population=20)" for alpha in (5, 9)]
    assert distinct_labels(labels, 22) == ["gsa(10, 5, 20)", "gsa(10, 9, 20)"]
    assert len({*distinct_labels([f"{'a' * 20}{k}{'b' * 20}" for k in range(3)], 22)}) == 3
