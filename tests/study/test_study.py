import hashlib
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, bowl, start_command, wait_until

import gravitate
from gravitate import methods, problems, study
from gravitate.study._peers import FRONT_PEERS, PEERS
from gravitate.study._plan import READY, read_plan

SMALL = {
    "methods": ["gsa", "auto"],
    "problems": ["rastrigin"],
    "dims": 3,
    "runs": 3,
    "max_evals": 300,
}
PLAN = """
methods = ["gsa", { name = "dnlgsa", k = [5, 25] }, "mine.py:Mine", "mine.py:guess"]
problems = ["ackley", "branin", { name = "mine.py:loss", bounds = [-1, 1], optimum = 0 }]
dims = [2, 3]
runs = 2
evals_per_dim = 100
"""
MINE = """
import os, time
import numpy as np
from gravitate import methods

class Mine(methods.GSA):
    pass

def guess(fun, bounds, max_evals, seed):
    rng = np.random.default_rng(seed)
    while True:
        fun(rng.uniform(*np.transpose(bounds)))

def loss(x):
    time.sleep(0.001 * os.path.exists("slow"))
    return abs(x).sum()

def crash(x):
    os._exit(1)
"""


@pytest.fixture(autouse=True)
def files(cli):
    Path("mine.py").write_text(MINE)
    Path("plan.toml").write_text(PLAN)


def numbers(path):
    frame = study.load(path).drop(columns=["cpu_seconds", "function_seconds", "reference_seconds"])
    frame["x"] = frame.x.map(tuple, na_action="ignore")
    return frame.sort_values(["problem", "dim", "method", "run"], ignore_index=True)


def same(first, second):
    pd.testing.assert_frame_equal(numbers(first), numbers(second), check_exact=True)


def test_a_run_is_that_of_minimize_with_the_stored_seed():
    study.run(SMALL | {"target_error": 20}, "a.db")
    problem = problems.get("rastrigin", 3)
    for run in study.load("a.db").itertuples():
        result = gravitate.minimize(
            problem, problem.bounds, run.method, max_evals=300, seed=run.seed
        )
        assert (run.error, run.nfev, list(run.x)) == (result.fun, 300, list(result.x))
        assert run.evals_to_target == next(n for n, value in result.history if value <= 20)


@pytest.mark.slow
def test_order_workers_and_additions_do_not_matter(cli):
    assert "Made 50 runs" in cli("study plan.toml --out a.db --workers 2").out
    assert (
        "Made 5 runs"
        in cli("study plan.toml --out b.db --workers 1 --methods mine.py:guess --runs 1").out
    )
    assert cli("study plan.toml --out b.db --workers 1").status == 0
    assert "Made 0 runs" in cli("study plan.toml --out b.db --workers 1").out
    same("a.db", "b.db")
    frame = study.load("a.db")
    assert set(frame.method) == {"gsa", "dnlgsa(k=5)", "dnlgsa(k=25)", "Mine", "guess"}
    assert (frame.nfev == 100 * frame.dim).all()
    assert (
        frame[frame.method == "gsa"].value.tolist() == frame[frame.method == "Mine"].value.tolist()
    )


def test_flags(cli):
    line = "study --methods gsa,dnlgsa --set k=5,10 --suite gu2013 --problems mine.py:loss"
    assert cli(f"{line} --bounds=-1:1 --dim 2 --runs 1 --max-evals 60 --workers 1").status == 0
    frame = study.load("study.db")
    assert (frame.problem.nunique(), frame.method.nunique(), len(frame)) == (13, 3, 39)


def test_python_objects_in_a_plan():
    own = [problems.get("beale"), {"name": bowl, "bounds": [(0, 50)] * 2}, {"name": "bbob/f1"}]
    study.run(SMALL | {"methods": [methods.GSA(alpha=5), methods.MGSA], "problems": own}, "a.db")
    frame = study.load("a.db")
    assert set(frame.method) == {"gsa(alpha=5.0)", "mgsa"}
    assert frame.error.isna().eq(frame.problem == "bowl").all()
    assert (frame.value - frame.error)[frame.problem == "bbob/f1"].round(6).nunique() == 3


@pytest.mark.parametrize("peer", [name for name in PEERS if name not in FRONT_PEERS])
def test_peers_keep_to_the_budget_and_repeat(peer):
    calls, state = [], np.random.get_state()  # noqa: NPY002

    def fun(x):
        calls.append(bowl(x))
        return calls[-1]

    plan = SMALL | {
        "methods": peer,
        "problems": {"name": fun, "bounds": [-50, 50]},
        "runs": 1,
        "max_evals": 333,
    }
    for path in ("a.db", "b.db"):
        study.run(plan, path)
    same("a.db", "b.db")
    run = study.load("a.db").iloc[0]
    assert 300 <= run.nfev == len(calls) / 2 <= 333
    assert run.value == min(calls)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002


@pytest.mark.slow
def test_failed_runs_are_recorded_and_retried(cli):
    line = "study --methods gsa --problems mine.py:crash,sphere --bounds 0:1"
    line += " --dim 2 --runs 2 --max-evals 99"
    assert "2 of 4 runs failed" in cli(f"{line} --workers 2").err
    assert study.load("study.db").failure.str.contains("died").sum() == 2
    Path("mine.py").write_text(MINE + "crash = loss")
    assert "Made 2 runs" in cli(f"{line} --workers 1").out
    assert study.load("study.db").failure.isna().all()


@pytest.mark.slow
def test_sigkill_and_a_second_process(cli):
    line = "study --methods gsa,auto --problems mine.py:loss --bounds=-1:1"
    line += " --dim 3 --runs 20 --max-evals 200"
    cli(f"{line} --out whole.db --workers 1")
    Path("slow").touch()
    processes = [start_command(*line.split(), "--workers", count) for count in (1, 2)]

    def stored():
        try:
            return len(study.load("study.db"))
        except (OSError, ValueError):
            return 0

    wait_until(lambda: stored() >= 3)
    processes[1].kill()
    assert stored() < 40
    assert cli(f"{line} --workers 1").status == 0
    assert [process.communicate(timeout=60) and process.returncode for process in processes] == [
        0,
        -9,
    ]
    same("study.db", "whole.db")


@pytest.mark.slow
def test_on_dask(cluster, cli):
    cli("study plan.toml --runs 1 --out a.db --scheduler", cluster[0].scheduler.address)
    cli("study plan.toml --runs 1 --out b.db --workers 1")
    same("a.db", "b.db")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_plans_as_windows_saves_them(encoding):
    Path("saved.toml").write_text(f"# Café\n{PLAN}", encoding=encoding, newline="\r\n")
    assert read_plan("saved.toml").keys == read_plan("plan.toml").keys


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"max_eval": 3}, "'max_eval'; did you mean max_evals"),
        ({"experiments": [{"run": 3}]}, "did you mean runs"),
        ({"problems": [{"name": "sphere", "shfit": 1}]}, "did you mean shift"),
        ({"methods": [{"name": "gsa", "alpah": 1}]}, "did you mean alpha"),
        ({"settings": {"populaton": 9}}, "did you mean population"),
        ({"methods": ["lshad"]}, "lshade"),
        ({"methods": ["gsa", "GSA"]}, "twice"),
        ({"methods": [{"name": "lshade", "population": 9}]}, "did you mean population_size"),
        ({"methods": []}, "needs methods"),
        ({"suites": ["cec214"]}, "cec2014"),
        ({"problems": ["mine.py:loss"]}, "needs bounds"),
        ({"runs": 0}, "runs"),
        ({"runs": 10**7}, "at most 1,000,000"),
        ({"evals_per_dim": 9}, "either"),
    ],
)
def test_a_bad_plan_is_refused_before_any_file_is_made(change, said):
    with pytest.raises((ValueError, TypeError), match=said):
        study.run(SMALL | change, "a.db")
    assert not Path("a.db").exists()


@pytest.mark.parametrize(
    "change", [{"max_evals": 301}, {"seed": 1}, {"methods": "gsa", "settings": {"alpha": 1}}]
)
def test_results_are_never_mixed_with_other_definitions(change):
    study.run(SMALL, "a.db")
    before = Path("a.db").read_bytes()
    with pytest.raises(ValueError, match="already has runs"):
        study.run(SMALL | change, "a.db")
    assert Path("a.db").read_bytes() == before


def test_changed_code_is_reported():
    def plan(centre):
        return SMALL | {"problems": {"name": lambda x: bowl(x - centre), "bounds": [0, 1]}}

    study.run(plan(0), "a.db")
    with pytest.warns(UserWarning, match="has changed"):
        study.run(plan(1), "a.db")


def test_foreign_and_newer_files_are_left_alone(cli):
    Path("notes.db").write_text("Not a database at all.")
    study.run(SMALL, "newer.db")
    for name, statement in (
        ("newer.db", "PRAGMA user_version = 3"),
        ("other.db", "CREATE TABLE t (a)"),
    ):
        with closing(sqlite3.connect(name)) as connection:
            connection.execute(statement)
    for name, cause in (
        ("notes.db", "not a gravitate"),
        ("other.db", "not a gravitate"),
        ("newer.db", "newer"),
    ):
        before = hashlib.sha256(Path(name).read_bytes()).digest()
        assert cli(f"study plan.toml --out {name}").refused(cause)
        assert cli(f"report {name}").refused(cause)
        assert hashlib.sha256(Path(name).read_bytes()).digest() == before
    assert cli("report absent.db").refused("no study")


def test_the_sample_of_format_1_opens_and_grows():
    """Never write the sample again: it stands for users' files."""
    shutil.copy(SAMPLES / "study-v1.db", "a.db")
    before = numbers("a.db")
    assert (len(before), before.seed[0], before.nfev.sum()) == (6, 615375836, 1800)
    study.run(SMALL | {"runs": 4}, "a.db")
    pd.testing.assert_frame_equal(numbers("a.db").query("run < 3").reset_index(drop=True), before)
    assert "8 of 8 runs" in study.report("a.db").read_text()


def test_ready_plans():
    runs = {name: sum(cell.runs for cell in read_plan(name).cells) for name in READY}
    assert runs["gu2013"] == 720
    assert runs["zhang2018"] == 30 * (4 * (13 + 14 + 26) + 4 * 30 + 12 * 27 + 4 * 13 + 2 * 26)
    assert len(runs) == 9


def test_the_bias_audit_tells_gsa_from_auto(cli):
    found = cli(
        "study bias-audit --methods gsa,auto --runs 1 --dim 10 --max-evals 3000 --workers 1"
    )
    *_, gsa, auto = [line for line in found.out.splitlines() if line.startswith("sphere scale")][
        -1
    ].split()
    assert (float(gsa) > 10, float(auto)) == (True, 1)
