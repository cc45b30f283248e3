"""Studies of the problems whose box or values differ from minionpy's."""

import shutil

import pytest
from helpers import SAMPLES

from gravitate import study

#: The sample holds two runs of this plan on each of cec2011/f1, f3 and f4, and cec2020/f4 and f6.
PLAN = {"methods": "gsa", "dims": 10, "runs": 3, "max_evals": 100}


@pytest.fixture
def old(tmp_path):
    return shutil.copy(SAMPLES / "cec-650d3b3.db", tmp_path / "old.db")


def test_runs_of_an_older_definition_are_reported(old):
    assert len(study.load(old)) == 10
    assert "cec2020/f4" in study.report(old).read_text("utf-8")


@pytest.mark.parametrize(("name", "said"), [("cec2011/f3", "box"), ("cec2020/f4", "values")])
def test_runs_of_two_definitions_are_not_mixed(old, name, said):
    before = old.read_bytes()
    with pytest.raises(ValueError, match=f"runs of {name} with correction None.*official {said}"):
        study.run(PLAN | {"problems": name}, old)
    assert old.read_bytes() == before
    for runs in (1, 2):
        study.run(PLAN | {"problems": [{"name": name, "label": "new"}], "runs": runs}, old)
    assert study.load(old).problem.value_counts()[[name, "new"]].tolist() == [2, 2]


def test_unchanged_problems_resume_and_unofficial_ones_start_again(old):
    study.run(PLAN | {"problems": ["cec2011/f1", "cec2020/f6", "cec2011/f4"]}, old)
    labels = ["cec2011/f1", "cec2020/f6", "cec2011/f4", "cec2011/f4 (unofficial)"]
    assert study.load(old).problem.value_counts()[labels].tolist() == [3, 3, 2, 3]


def test_minionpys_optimisers_take_a_fixed_variable(tmp_path):
    plan = {"methods": ["lshade", "rcmaes"], "problems": "cec2011/f12", "runs": 1, "max_evals": 300}
    study.run(plan, tmp_path / "fixed.db")
    assert [{*x[9::10]} for x in study.load(tmp_path / "fixed.db").x] == [{55}, {55}]
