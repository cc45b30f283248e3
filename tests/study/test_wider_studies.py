"""Studies of fronts, of designs, of grids, and of methods with budgets of their own."""

import csv
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, Recorded

import gravitate
from gravitate import problems, study
from gravitate.study._report import drawing, figures
from gravitate.study._report.drawing import grids
from gravitate.study._results import Results
from gravitate.study._samples import experiments

pytestmark = pytest.mark.usefixtures("cli")
SPHERE = {"problems": "sphere", "dims": 2, "runs": 3, "max_evals": 200}
BEAM = """
def beam(p):
    strength = {"wood": 1, "<steel>": 9}[p["material"]] * p["ribs"] * p["depth"] ** 2
    return {"mass": p["ribs"] * p["depth"], "strength": strength}
"""
BEAM_PLAN = """
methods = ["auto", "gsa", "scipy-de"]
runs = 2
max_evals = 150

[[problems]]
name = "mine.py:beam"
bounds = { depth = [0.1, 2], ribs = "1:4:int", material = ["wood", "<steel>"] }
objective = "mass"
limits = { strength = [18, inf] }
"""


def table(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def experiment_in(path):
    return next(experiments(Results(Path(path)), 0))


@pytest.mark.parametrize("method", ["auto", "nsgsa", "nsga2", "sms-emoa"])
def test_a_fronts_error_is_the_share_of_the_hypervolume_that_its_points_miss(method):
    """The second objective is maximised, and the best front known has a hypervolume of 0.46."""
    fun = Recorded(lambda x: {"cost": 4 * x[0], "gain": x[0] - x[1], "room": x[0]})
    problem = {"name": fun, "bounds": [0, 1], "front": [[0, 0], [2, 0.5], [4, 1]]}
    problem |= {"objectives": {"cost": "min", "gain": "max"}, "limits": ["room<=0.8"]}
    for path in ("a.db", "b.db"):
        study.run(
            {"methods": method, "problems": problem, "dims": 2, "runs": 1, "max_evals": 330}, path
        )
    run = study.load("a.db", curves=True).iloc[0]
    x = np.array(fun.points[:330])
    assert (x == fun.points[330:]).all()
    scaled = np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]])[x[:, 0] <= 0.8]
    assert run.error == pytest.approx(1 - moocore.hypervolume(scaled, ref=1.1) / 0.46)
    assert (run.nfev, run.violation, run.curve[0], run.curve[-1]) == (330, 0, 1, run.error)
    assert (np.diff(run.curve) <= 1e-12).all()
    np.testing.assert_allclose(run.front, np.column_stack([4 * run.x[:, 0], run.x @ [1, -1]]))


@pytest.mark.slow
def test_the_report_draws_fronts(cli):
    line = "study --methods nsgsa,NSGA-II --problems zdt1,dtlz2 --dim 4 --runs 1 --max-evals 300"
    assert cli(f"{line} --workers 1").status == 0
    assert cli("report study.db --export ioh").status == 0
    assert len([*Path("study-report").glob("figure-*-fronts.pdf")]) == 2


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"methods": ["nsgsa", "gsa"], "suites": "zdt"}, "gsa takes one objective, and zdt/f1"),
        ({"methods": "lshade", "problems": ["sphere", "zdt2"]}, "lshade takes one objective"),
        ({"methods": "nsgsa"}, "nsgsa needs several objectives, and sphere has one"),
        ({"methods": "sms-emoa", "problems": "spring"}, "sms-emoa needs several"),
        ({"problems": "zdt1", "stop_at_target": True}, "zdt/f1, which is a front"),
        ({"problems": {"name": sum, "bounds": [0, 1], "objectives": 2}}, "sum needs a front"),
        ({"problems": {"name": sum, "bounds": [0, 1], "limits": ["g<=0"]}}, "objective="),
        ({"problems": {"name": sum, "bounds": [0, 1], "objective": "f:max"}}, "minimises"),
        ({"problems": {"name": sum, "bounds": {"n": "1:4:whole"}}}, "'1:4:whole' in the problem"),
        ({"methods": {"name": "gsa", "max_evals": 0}}, "max_evals"),
        ({"methods": {"name": "gsa", "max_evals": 9, "evals_per_dim": 9}}, "gsa either"),
    ],
)
def test_what_cannot_run_is_refused_by_name_before_any_file_is_made(change, said):
    plan = SPHERE | {"methods": "auto"} | ({"problems": []} if "suites" in change else {})
    with pytest.raises(ValueError, match=said):
        study.run(plan | change, "a.db")
    assert not Path("a.db").exists()


@pytest.mark.slow
def test_a_design_with_limits_whole_numbers_and_a_choice(cli):
    Path("mine.py").write_text(BEAM)
    Path("plan.toml").write_text(BEAM_PLAN)
    assert "Feasible runs" in cli("study plan.toml --out a.db --workers 1").out
    flags = "--var depth=0.1:2 --var ribs=1:4:int --var material=wood,<steel> --objective mass"
    flags += " --limit strength>=18 --methods auto,gsa,scipy-de --runs 2 --max-evals 150"
    assert cli(f"study --problems mine.py:beam {flags} --out b.db --workers 1").status == 0
    assert study.load("a.db").value.tolist() == study.load("b.db").value.tolist()
    page = study.report("a.db")
    best = {row["Quantity"]: row for row in table("a-report/design-1-beam.csv")}
    assert float(best["mass"]["auto"]) == pytest.approx(2**0.5, 1e-3)
    assert [best[name]["auto"] for name in ("ribs", "material")] == ["1", "<steel>"]
    assert best["strength"]["Limit"] == "at least 18"
    assert all(float(best["strength"][method]) >= 18 for method in ("auto", "gsa", "scipy-de"))
    assert "<steel>" not in page.read_text()
    Path("plan.toml").write_text(BEAM_PLAN.replace("18", "19"))
    assert cli("study plan.toml --out a.db").refused("already has runs")


def test_a_built_in_design_is_run_as_minimize_runs_it():
    study.run({"methods": "pso", "problems": "speed_reducer", "runs": 1, "max_evals": 600}, "a.db")
    run, problem = study.load("a.db").iloc[0], problems.get("speed_reducer")
    call = {"max_evals": 600, "seed": int(run.seed), **problem.arguments}
    result = gravitate.minimize(problem, problem.bounds, "pso", **call)
    assert (run.value, run.design["limits"]) == (result.fun, result.limits)
    assert run.design["x"]["teeth"] == result.x[2] == round(result.x[2])


def test_runs_that_are_never_feasible_are_results_and_are_not_made_again(cli):
    problem = {"name": lambda x: {"f": x[0], "g": 1 + x @ x}, "bounds": [-1, 1], "optimum": 0}
    problem |= {"objective": "f", "limits": {"g": (None, 0)}}
    study.run(SPHERE | {"methods": ["pso", "lshade"], "problems": problem}, "a.db")
    runs = study.load("a.db")
    assert runs.failure.isna().all()
    assert (runs.error == np.inf).all()
    assert runs.violation.between(1, 1.1).all()
    assert cli("report a.db --export ioh --curves mean").status == 0
    assert [*table("a-report/feasible.csv")[0].values()][2:] == ["0.0", "0.0"]
    for path in [*Path("a-report").glob("*.csv"), *Path("a-report/ioh").rglob("*.*")]:
        assert not re.search(r"\b(nan|inf|infinity)\b", path.read_text(), re.IGNORECASE), path


def test_methods_with_budgets_of_their_own_share_an_experiment():
    own = [{"name": "csgsa", "max_evals": 400}, {"name": "pso", "evals_per_dim": 50}, "gsa"]
    study.run(SPHERE | {"methods": own}, "a.db")
    for run in study.load("a.db", curves=True).itertuples():
        assert run.nfev == run.curve_evals[-1] == {"csgsa": 400, "pso": 100, "gsa": 200}[run.method]
        assert run.curve[-1] == run.error
    said = "400 evaluations a run for csgsa; 100 evaluations a run for pso; 200 evaluations"
    assert said in study.report("a.db").read_text()
    assert len(table("a-report/tests.csv")) == 2
    for changed in ("csgsa", {"name": "gsa", "max_evals": 300}):
        with pytest.raises(ValueError, match=r"already has runs of \w+ with max_evals"):
            study.run(SPHERE | {"methods": changed}, "a.db")


def test_diversity_is_that_of_the_swarm_at_each_mark():
    fun = Recorded()
    problem = {"name": fun, "bounds": [(0, 10), (-100, 100)]}
    study.run(SPHERE | {"methods": ["gsa", "auto"], "problems": problem, "runs": 1}, "a.db")
    gsa, auto = study.load("a.db", curves=True).itertuples()
    swarms = np.reshape(fun.points[:200], (4, 50, 2)) / [10, 200]
    spreads = np.linalg.norm(swarms - swarms.mean(axis=1)[:, None], axis=2).mean(axis=1) / 2**0.5
    np.testing.assert_allclose(
        gsa.diversity, spreads[(gsa.curve_evals // 50).clip(0, 3).astype(int)]
    )
    assert pd.isna(auto.diversity)


def test_mean_curves_with_a_title_and_labelled_boxes(cli):
    study.run(SPHERE | {"methods": ["gsa", "pso"]}, "a.db")
    assert cli("report a.db --curves average").refused("mean")
    (row,), looks = experiment_in("a.db").rows, drawing.looks(["gsa", "pso"])
    errors = study.load("a.db").query("method == 'gsa'").error
    for average in ("mean", "median"):
        figure = figures.convergence_and_boxes(row, looks, average)
        curves, boxes = figure.axes
        assert 10 ** curves.lines[0].get_ydata()[-1] == pytest.approx(errors.agg(average))
    assert figure.get_suptitle() == "sphere, D = 2"
    assert [label.get_text() for label in boxes.get_xticklabels()] == ["gsa", "pso"]


def test_no_two_methods_look_alike_in_grey():
    looks = drawing.looks([f"m{k}" for k in range(50)]).values()
    assert len({(look.marker, look.dashes) for look in looks}) == 50


def test_a_grid_is_a_curve_or_a_heat_map():
    own = [{"name": "gsa", "alpha": [20, 5]}, {"name": "pso", "c1": [1, 2], "c2": [0, 1, 2]}, "alo"]
    study.run(SPHERE | {"methods": own, "runs": 1}, "a.db")
    found, errors = experiment_in("a.db"), study.load("a.db").set_index("method").error
    runs = {method: np.array([error]) for method, error in errors.items()}
    looks = drawing.looks(found.methods, grids(found))
    drawn = dict(figures.grid_figures(grids(found), looks, runs, "", "", "median"))
    scale = drawing.Scale(runs.values())
    gsa, alo = drawn["alpha"].axes[0].lines
    assert [tick.get_text() for tick in drawn["alpha"].axes[0].get_xticklabels()] == ["5", "20"]
    assert gsa.get_ydata() == pytest.approx(
        scale(errors[["gsa(alpha=5)", "gsa(alpha=20)"]].to_numpy())
    )
    assert alo.get_ydata() == pytest.approx([scale(runs["alo"])[0]] * 2)
    cells = drawn["pso c1 c2"].axes[0].collections[0].get_array()
    assert cells.shape == (3, 2)
    assert cells[2, 0] == pytest.approx(scale(runs["pso(c1=1, c2=2)"])[0])


def test_a_study_of_grids_alone_has_their_figure_under_the_problems_name(cli):
    line = "study population-size --methods gsa,mgsa --problems sphere --runs 1 --max-evals 400"
    assert cli(f"{line} --workers 1").status == 0
    assert "sphere, D = 10, against population" in study.report("study.db").read_text()
    assert [path.name for path in Path("study-report").glob("figure-1*")] == [
        "figure-1-sphere-10d.pdf"
    ]


@pytest.mark.slow
def test_the_table_of_complexity_comes_with_cec_problems_alone(cli):
    plan = {"methods": "gsa", "problems": ["cec2022/f1", "cec2011/f1", "sphere"], "dims": 10}
    study.run(plan | {"runs": 1, "max_evals": 500}, "a.db")
    assert study.load("a.db").function_seconds.notna().tolist() == [True, True, False]
    study.report("a.db")
    rows = table("a-report/complexity.csv")
    assert [row["D"] for row in rows] == ["6", "10"]
    assert all(0 < float(row["T1"]) < float(row["T2"]) for row in rows)


def test_reading_leaves_a_study_of_format_1_as_it_is_and_so_does_a_refused_plan():
    shutil.copy(SAMPLES / "study-v1.db", "a.db")
    study.report("a.db")
    plan = {"methods": "gsa", "problems": "rastrigin", "dims": 3, "runs": 4}
    with pytest.raises(ValueError, match="already has runs"):
        study.run(plan | {"max_evals": 299}, "a.db")
    assert Path("a.db").read_bytes() == (SAMPLES / "study-v1.db").read_bytes()
    study.run(plan | {"max_evals": 300}, "a.db")
    with closing(sqlite3.connect("a.db")) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (2,)


#: The plan that wrote the sample of format 2.
FORMAT_2 = {
    "runs": 1,
    "max_evals": 200,
    "dims": 10,
    "experiments": [
        {
            "name": "a",
            "methods": {"name": "gsa", "max_evals": 100},
            "problems": ["spring", "cec2022/f1"],
        },
        {"name": "b", "methods": "nsgsa", "problems": "zdt1"},
    ],
}


def test_the_sample_of_format_2_opens_and_grows():
    """Never write the sample again: it stands for users' files."""
    shutil.copy(SAMPLES / "study-v2.db", "a.db")
    spring, cec, zdt = study.load("a.db", curves=True).itertuples()
    assert (spring.curve_evals[-1], [*spring.design["x"]]) == (100, ["wire", "coil", "turns"])
    assert 0 < cec.function_seconds < cec.reference_seconds
    assert (zdt.x.shape[1], zdt.front.shape[1], len(zdt.diversity)) == (10, 2, len(zdt.curve))
    study.run(FORMAT_2 | {"runs": 2}, "a.db")
    assert study.load("a.db").value[::2].tolist() == [spring.value, cec.value, zdt.value]
