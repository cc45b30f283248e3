"""No output of a command replaces one of its inputs."""

import os
from pathlib import Path

import pytest

FILES = {
    "m.py": "import helper\ndef f(x): return x[0]\ndef two(x): return {'a': x[0], 'b': -x[0]}\n",
    "helper.py": "SIZE = 1\n",
    "old.csv": "x0,value,error\n0.5,0.5,\n",
    "run.toml": "max-evals = 5\n",
    "s.sh": "echo a=$1 b=1\n",
    "case/in.html": "<!DOCTYPE html>\n{x}\n",
    "case/mesh.csv": "1,2\n",
    "case/map.png": "a map",
    "lab.csv": "t,y\n1,2\n",
}
FUNCTION = "run m.py:f --bounds=0:1 --max-evals 5"
PROGRAM = "run --var x=0:1 --max-evals 5 --folder case --template in.html"
SHEET = "suggest lab.csv --var t=0:9 --objective y"


@pytest.fixture(autouse=True)
def files(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    Path("case").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("link").symlink_to("old.csv")
    os.link("m.py", "same.html")
    yield
    assert {name: Path(name).read_text() for name in FILES} == FILES


@pytest.mark.parametrize(
    "line",
    [
        f"{FUNCTION} --known old.csv --report link",
        f"{FUNCTION} --report case/../m.py",
        f"{FUNCTION} --report same.html",
        f"{FUNCTION} --report helper.py",
        f"{FUNCTION} --log m.py",
        f"{FUNCTION} --config run.toml --report run.toml",
        "run m.py:two --bounds=0:1 --objective a --objective b --out helper.py",
        "run --var x=0:1 --objective a --objective b --out s.sh -- sh s.sh {x}",
        f"{PROGRAM} --report case/in.html -- cat in.html",
        f"{PROGRAM} --report case/mesh.csv -- cat in.html",
        f"{PROGRAM} --plot case/map.png -- cat in.html",
        f"{PROGRAM} --objective a --objective b --out case/mesh.csv -- cat in.html",
        f"{SHEET} -n 0 --report case/../lab.csv",
        f"{SHEET} --config run.toml --report run.toml",
        "study run.toml --out run.toml",
    ],
)
def test_it_is_refused(cli, line):
    assert cli(line).refused("would overwrite")


def test_earlier_outputs_are_replaced(cli):
    outputs = "--out case/front.csv --plot case/front.png --report case/page"
    for _ in range(2):
        line = f"{PROGRAM} --objective a --objective b {outputs} -- echo a={{x}} b=1"
        assert cli(line).status == 0
