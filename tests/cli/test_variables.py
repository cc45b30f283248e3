"""`--var` and `--when`, for functions, programs and studies."""

import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from gravitate import Choice, Integer, Real
from gravitate._api.typed_arguments import parse_variable

MODEL = """
def loss(p):
    assert ("gap" in p) == (p["size"] != 16)
    return abs(p.get("gap", 0) - 1.33) + abs(p["size"] - 30) / 100

def both(p):
    return {"loss": loss(p), "size": p["size"]}
"""
FLAGS = "--var size=16,32,64.0 --var gap=0:2:0.25 --when gap:size=32,64"


@pytest.mark.parametrize(
    ("text", "variable"),
    [
        ("0:2:0.05", Real(0, 2, step=0.05)),
        ("0:2.0:1", Real(0, 2, step=1)),
        ("10:1000:10", Integer(10, 1000, step=10)),
        ("10:1e3:10:int", Integer(10, 1000, step=10)),
        ("16:4096:int:log", Integer(16, 4096, log=True)),
        ("16:4096:log:int", Integer(16, 4096, log=True)),
        ("S,M,L:ordered", Choice(["S", "M", "L"], ordered=True)),
        ("1,5,9:unordered", Choice([1, 5, 9], ordered=False)),
        ("820,1k,2.2meg", Choice(["820", "1k", "2.2meg"], ordered=True)),
        ("1k,820,2k", Choice(["1k", "820", "2k"])),
        ("a:1,b:2", Choice(["a:1", "b:2"])),
        ("10,22,47", Choice([10, 22, 47])),
    ],
)
def test_what_a_text_declares(text, variable):
    assert parse_variable(text) == variable


def test_a_program_gets_sizes_as_typed_and_they_keep_their_order():
    assert parse_variable("1e3,2.20e3,4700", as_text=True) == Choice(
        ["1e3", "2.20e3", "4700"], ordered=True
    )


def test_a_program_gets_an_empty_string_for_an_absent_variable(cli):
    script = ["sh", "-c", 'echo "$1/$2" >> seen; echo 1', "sh", "{size}", "{gap}"]
    assert cli(f"run {FLAGS} --x0 size=16 --json --", *script).json["nfev"] == 19
    seen = Path("seen").read_text().split()
    assert seen[0] == "16/"
    assert {"32/0.25", "64.0/2.0"} < {*seen}


def test_a_function_and_its_front(cli):
    Path("model.py").write_text(MODEL)
    assert cli(f"run model.py:loss {FLAGS} --json").json["x"] == {"size": 32, "gap": 1.25}
    assert (
        cli(f"run model.py:both {FLAGS} --objective loss --objective size --out f.csv").status == 0
    )
    with open("f.csv", newline="") as file:
        assert [row["gap"] for row in csv.DictReader(file)] == ["1.25", ""]


@pytest.mark.slow
def test_a_study_stores_values_and_reports_them(cli):
    Path("model.py").write_text(MODEL)
    line = f"study --problems model.py:loss {FLAGS} --methods auto,pso,code --runs 2 --max-evals 99"
    assert cli(f"{line} --workers 1").status == 0
    with closing(sqlite3.connect("study.db")) as database:
        assert {(*np.frombuffer(x),) for (x,) in database.execute("SELECT x FROM runs")} == {
            (1, 1.25)
        }
    assert cli("report study.db --out report").status == 0


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--var a=0:0.05:2", "low:high:step"),
        ("--var a=1:1:10", "low:high:step"),
        ("--var a=0:1:0", "low:high:step"),
        ("--var a=0:1:fine", "low:high:step"),
        ("--var a=0:1:0.1 --x0 a=0.25", "between its steps 0.2 and 0.3"),
        ("--var a=S,M,L:order", "may end in :ordered"),
        ("--var a=0:1:0.3 --x0 a=1", "beyond its step 0.9"),
        ("--var a=0:1 --when a", "must look like"),
        ("--var a=0:1 --var kind=x,y --when b:kind=x", "Unknown variable 'b'"),
        ("--var a=0:1 --var kind=x,y --when a:kynd=x", "did you mean kind"),
        ("--var a=0:1 --var kind=x,y --when a:kind=z", "cannot be 'z'"),
        ("--var a=0:1 --var kind=x,y --when a:kind=x --when a:kind=y", "twice"),
        ("--var a=0:1 --var kind=x,y --when a:kind=x --animate a.gif", "takes no --when"),
        ("--when a:kind=x", "--var"),
    ],
)
def test_bad_input(cli, flags, said):
    assert cli(f"run {flags} -- echo {{a}} {{kind}}").refused(said)


@pytest.mark.parametrize(
    "spec",
    ["1-5", "-5-5", "1..5", "1 to 5", "1;5", "1 5", "1\u20135", "1e-3-1", "40C-140C", "[40,140]",
     "(0, 1)", "{a,b}", "range(1,5)", "0,5:4,5", "0:2:0,5", "0,5-4,5", "1,5:int", "1e-3,1:log",
     "1:9,log", "0.1,10,log"],
)  # fmt: skip
@pytest.mark.parametrize(
    "line", ["run -- echo {x}", "suggest s.csv --objective y", "study --problems m.py:f"]
)
def test_a_mistyped_range_is_refused_by_every_command(cli, line, spec):
    command, *rest = line.split()
    assert cli(command, "--var", f"x={spec}", *rest).refused("looks like a range")


@pytest.mark.parametrize(
    "spec", ["1:1,2:1", "1-5,6-10", "7075-T6", "-5", "1e-5", "Fe(II),Fe(III)", "1,2-3:unordered"]
)
def test_options_may_look_a_little_like_a_range(spec):
    assert isinstance(parse_variable(spec), Choice)
