from pathlib import Path
from unittest.mock import Mock

import pytest
import typer

import gravitate

MODEL = """
from dataclasses import dataclass
from neighbour import CENTRE
from gravitate import methods

def loss(x):
    print("chatter")
    return ((x - CENTRE) ** 2).sum()

def named(p):
    return (p["rate"] - 0.01) ** 2 + abs(p["depth"] - 8) + (p["kind"] != "b")

def broken(x):
    return {}["key"]

def undefined(x):
    return float("nan")

def silent(x):
    pass

@dataclass(frozen=True, kw_only=True)
class Mine(methods.GSA):
    pass
"""


@pytest.fixture(autouse=True)
def model(cli):
    Path("model.py").write_text(MODEL, encoding="utf-8-sig", newline="\r\n")
    Path("neighbour.py").write_text("CENTRE = 1")
    Path("typo.py").write_text("def loss(x:")


def test_json_equals_the_library(cli):
    found = cli(
        "run Rastrigin --dim 4 --method MGSA --set population=20 --max-evals 1e3 --seed 1 --json"
    )
    problem, method = gravitate.problems.get("rastrigin", 4), gravitate.methods.MGSA(population=20)
    expected = gravitate.minimize(problem, problem.bounds, method, max_evals=1000, seed=1)
    assert found.json.keys() >= expected.keys()
    assert (found.json["fun"], found.json["x"], found.err) == (expected.fun, list(expected.x), "")


def test_a_function_in_a_file(cli):
    found = cli("run model.py:loss --bounds=-5:5 --dim 2 --max-evals 300 --seed 1 --json")
    assert found.json["x"] == pytest.approx([1, 1], abs=1e-4)
    assert "chatter" in found.err
    highest = cli("run model.py:loss --bounds 0:5,2:2 --maximize --x0 5,2 --max-evals 1")
    assert "best value   17\n" in highest.out


def test_named_variables(cli):
    variables = "--var rate=1e-5:1e-1:log --var depth=1:8:int --var kind=a,b"
    found = cli(f"run model.py:named {variables} --max-evals 1000 --seed 1 --json")
    assert found.json["x"] == {"rate": pytest.approx(0.01, rel=0.01), "depth": 8, "kind": "b"}


def test_a_method_in_a_file(cli):
    ours, theirs = (
        cli(f"run sphere --max-evals 200 --seed 1 --method {name}")
        for name in ("gsa", "model.py:Mine")
    )
    assert ours == theirs
    assert ours.status == 0


def test_json_is_strict_without_a_value(cli):
    found = cli("run model.py:undefined --bounds 0:1 --max-evals 20 --json --plot a.png").json
    assert (found["fun"], found["success"]) == (None, False)


def test_a_failing_function_shows_its_own_traceback(cli):
    found = cli("run model.py:broken --bounds 0:1")
    assert found.status == 1
    assert all(part in found.err for part in ("in broken", "KeyError", "failed at x = ["))


def test_plot(cli):
    assert cli("run sphere --dim 2 --max-evals 200 --plot curve.png").status == 0
    assert Path("curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run", "Missing"),
        ("run spere", "sphere"),
        ("run sphere --dim 0", "--dim"),
        ("run sphere --dim 99999999999", "memory"),
        ("run kowalik --dim 3", "dimension 4"),
        ("run sphere --method gsa --set g0=big", "g0"),
        ("run sphere --max-evals many", "--max-evals"),
        ("run sphere --plot nowhere/a.png", "no folder"),
        ("run sphere --plot a.xyz", ".png"),
        ("run sphere --x0 a", "--x0"),
        ("run absent.py:loss --bounds 0:1", "no file"),
        ("run model.py --bounds 0:1", "model.py:name"),
        ("run model.py:los --bounds 0:1", "loss"),
        ("run typo.py:loss --bounds 0:1", "SyntaxError"),
        ("run model.py:silent --bounds 0:1", "returned None"),
        ("run model.py:loss", "--bounds"),
        ("run model.py:loss --bounds 5", "-5:5"),
        ("run model.py:loss --bounds 5:1", "above high"),
        ("run model.py:loss --bounds 0:1,0:1 --dim 3", "2 ranges"),
        ("run model.py:named --var rate=0:1:log", "log scale"),
        ("run model.py:named --var a=0:1.5:int", "whole"),
        ("run model.py:named --var a=0:1 --var a=1:2", "twice"),
        ("list gas", "gsa"),
    ],
)
def test_wrong_input(cli, line, cause):
    assert cli(line).refused(cause)


def test_list(cli):
    assert all(name in cli("list").out for name in ("auto", "csgsa", "rastrigin", "cec2014"))
    assert "masses=neighbourhood" in cli("list ligsa").out
    assert len(cli("list gu2013").out.splitlines()) == 12


def test_one_range_without_dim_says_that_it_is_one_variable(cli):
    Path("one.py").write_text("def f(x): return x @ x")
    line = "run one.py:f --bounds=-5:5 --max-evals 9"
    assert "Took one variable" in cli(line).err
    for silent in (f"{line} --dim 1", f"{line} --bounds=0:1,0:1", "run sphere --bounds=-5:5"):
        assert cli(silent, "--max-evals", 9).err == ""


@pytest.mark.parametrize("error", [EOFError, typer.Abort])
def test_no_error_looks_like_ctrl_c(cli, monkeypatch, error):
    Path("bad.py").write_text(f"from typer import Abort\ndef f(x): raise {error.__name__}")
    assert cli("run bad.py:f --bounds=0:1 --dim 2").status == 1
    monkeypatch.setattr("gravitate.problems.get", Mock(side_effect=error))
    with pytest.raises(error):
        cli("run sphere")


def test_an_animation_has_a_frame_a_batch_and_costs_no_call(cli):
    from PIL import Image

    Path("m.py").write_text("def f(p):\n    print('called')\n    return p['r'] + (p['k'] == 'a')\n")
    options = "--method pso --set population=5 --max-evals 23 --animate a.gif"
    for problem in ("rastrigin --dim 2", "m.py:f --var r=0.1:9:log --var k=a,$b"):
        found = cli(f"run {problem} {options}")
        with Image.open("a.gif") as image:
            assert (found.status, image.n_frames) == (0, 5)
    assert found.out.count("called") == 23
    assert cli("run sphere --dim 3 --animate a.gif").refused("two variables, not 3")
    assert cli("run sphere --dim 2 --animate a.mp4").refused(".gif")
