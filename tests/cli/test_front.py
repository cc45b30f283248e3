import csv
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

MODEL = """
def can(p):
    r, h = p["r"], p["h"]
    return {"metal": r * (r + h), "volume": r * r * h, "h": h, "$r_$": r} | extra(r, h)

def extra(r, h):
    return {"=note": "=1+1", "v": [r, h]}

def pair(x):
    return {"a": x[0] + x[1], "b": -x[0]}

calls = []

def dies(p):
    calls.append(p)
    return can(p) if len(calls) < 40 else 1 / 0
"""
SPACE = "--var r=1:4 --var h=1:8 --max-evals 200 --seed 1 --max-points 8"
CAN = f"run model.py:can {SPACE} --objective metal --objective volume:max"


@pytest.fixture(autouse=True)
def model(cli):
    Path("model.py").write_text(MODEL)


@pytest.fixture
def figures(monkeypatch):
    saved, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, to, dpi: (saved.append(self), save(self, to, dpi=20))
    )
    return saved


def rows(path):
    return [*csv.reader(Path(path).read_text().splitlines())]


def test_the_front_is_printed_written_and_drawn(cli, figures):
    message, header, *table, points, _, _ = cli(f"{CAN} --out f.csv --plot f.png").out.splitlines()
    assert (message, points.split()) == ("Used all 200 evaluations.", ["points", "8"])
    assert header.split() == ["metal", "volume", "r", "h", "h_", "$r_$", "=note"]
    assert table[-1].split() == ["48", "128", "4", "8", "8", "4", "=1+1"]
    columns, *written = rows("f.csv")
    assert columns == ["metal", "volume", "r", "h", "h_", "$r_$", "'=note", "v[0]", "v[1]"]
    assert written[0] == ["2.0", *["1.0"] * 5, "'=1+1", "1.0", "1.0"]
    front = cli(f"{CAN} --json").json
    assert [[float(cell) for cell in row[:2]] for row in written] == front["fun"]
    assert (front["x"][0], front["outputs"][0]["v"]) == ({"r": 1, "h": 1}, [1, 1])
    (axes,) = figures[0].axes
    assert axes.collections[0].get_offsets().tolist() == front["fun"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("metal (min)", "volume (max)")


def test_each_pair_of_more_objectives_is_drawn(cli, figures):
    values = cli(f"{CAN} --objective $r_$ --plot f.png --json").json["fun"]
    drawn = [axes.collections[0].get_offsets().tolist() for axes in figures[0].axes[:3]]
    assert drawn == [[[row[i], row[j]] for row in values] for i, j in [(0, 1), (0, 2), (1, 2)]]


def test_variables_without_names(cli):
    cli("run model.py:pair --bounds 0:1 --dim 2 --objective a --objective b --max-evals 99 --out f")
    assert rows("f")[0] == ["a", "b", "x0", "x1"]


@pytest.mark.skipif(not shutil.which("awk"), reason="awk is not installed")
def test_a_program(cli):
    line = "run --var x=0:1 --objective a --objective b --limit a>=0.5 --max-evals 40 --json --"
    front = cli(line, "awk", 'BEGIN {print "a=" {x}, "b=" 1 - {x}}').json
    assert len(front["x"]) > 5
    assert all(a >= 0.5 and a + b == pytest.approx(1, 1e-5) for a, b in front["fun"])


@pytest.mark.parametrize("more", ["", "--objective h"])
def test_an_empty_front(cli, more):
    found = cli(f"{CAN} {more} --limit volume>=200 --out f.csv --plot f.png")
    assert "volume is 72 below 200" in found.out
    assert (len(rows("f.csv")), Path("f.png").exists()) == (1, True)


def test_an_error_keeps_the_front_so_far(cli):
    found = cli(f"{CAN.replace('can', 'dies')} --out f.csv")
    assert (found.status, len(rows("f.csv"))) == (1, 9)
    assert cli(f"{CAN} --objective nothing --out f.csv").status == 2
    assert len(rows("f.csv")) == 9


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method gsa", "GSA takes one objective"),
        ("--target 0", "--target does not apply"),
        ("--maximize", "life:max"),
        ("--objective metal:max", "both min and max"),
        ("--out no/f.csv", "no folder"),
        ("--out model.py --known model.py", "would overwrite"),
        (" ".join(f"--objective {name}" for name in "abcd"), "2 to 5"),
    ],
)
def test_bad_flags(cli, flags, cause):
    assert cli(f"{CAN} {flags}").refused(cause)


def test_one_objective_has_no_front(cli):
    assert cli("run sphere --out f.csv").refused("--out is for a front")
