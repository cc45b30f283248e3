"""`--config`, `--progress` and `--report`."""

import re
from pathlib import Path

import pytest

CONFIG = """
command = "sh solve.sh {a} {kind}"
objective = "f"
limit = ["g>=0.2", "g<=0.9"]
max_evals = 20
seed = 1
json = true
noisy = false
log = "log.csv"

[var]
a = "0:1"
kind = ["x", "y"]
"""


@pytest.fixture(autouse=True)
def job(cli):
    Path("job").mkdir()
    Path("job/solve.sh").write_text("echo f=$1 g=$1")
    Path("job/run.toml").write_text(CONFIG, encoding="utf-8-sig", newline="\r\n")


def test_a_config_is_its_flags_with_paths_from_its_folder(cli):
    flags = "--var a=0:1 --var kind=x,y --objective f --limit g>=0.2 --limit g<=0.9 --max-evals 20"
    typed = cli(f"run {flags} --seed 1 --json -- sh job/solve.sh {{a}} {{kind}}")
    assert cli("run --config job/run.toml").json == typed.json
    assert Path("job/log.csv").exists()


def test_flags_override_it_name_by_name(cli):
    found = cli(
        "run --max-evals 9 --config job/run.toml --var a=0.3:0.8 --limit g>=0.1 --log here.csv"
    ).json
    assert found["nfev"] == 9
    assert [*found["x"]] == ["a", "kind"]
    assert found["fun"] >= 0.3
    assert (found["limits"]["g"]["low"], found["limits"]["g"]["high"]) == (0.1, 0.9)
    assert Path("here.csv").exists()
    assert not Path("job/log.csv").exists()
    assert cli("run --config job/run.toml -- echo f=7 g=0.5 a={a} k={kind}").json["fun"] == 7


def test_a_switch_that_is_false_stays_off(cli):
    Path("f.toml").write_text('command = "sphere"\nmax-evals = 5\njson = false')
    assert "best value" in cli("run --config f.toml").out
    assert cli("run --config f.toml --json").json["nfev"] == 5


def test_a_function_and_a_sheet(cli):
    Path("job/model.py").write_text("def loss(x): return x[0]")
    Path("job/f.toml").write_text(
        'command = "model.py:loss"\nbounds = "-1:1"\ndim = 2\nmax-evals = 9'
    )
    assert cli("run --config job/f.toml --json").json["nfev"] == 9
    Path("job/s.toml").write_text('sheet = "lab.csv"\nvar = "a=0:1"\nobjective = "y"\nn = 3')
    assert cli("suggest --config job/s.toml").status == 0
    assert len(Path("job/lab.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("max_eval = 3", "did you mean max-evals"),
        ("comand = 'a'", "did you mean command"),
        ("seed = 1\nseed = 2", "not valid TOML"),
        ('read = "m=(\\S+)"', "single quotes"),
        ("max_evals = 1\nmax-evals = 2", "twice"),
        ("command = 'sphere'\nnoisy = 'maybe'", "--noisy"),
        ("seed = [1, 2]", "one value"),
        ("command = 'sphere'\nseed = 'x'", "--seed"),
        ("var.a = [0, 1]", '"0:1" for a range'),
        ("[var]\na = '0:1'\nworkers = 2", "move workers above [var]"),
        ("[limit]\ng = 1", "must be text"),
    ],
)
def test_bad_configs(cli, text, said):
    Path("bad.toml").write_text(text)
    assert cli("run --config bad.toml").refused(said)


def test_a_config_without_a_command(cli):
    Path("bare.toml").write_text("seed = 1")
    assert "bare.toml has no command" in cli("run --config bare.toml").err
    assert "bare.toml has no sheet" in cli("suggest --config bare.toml").err


def test_a_missing_config(cli):
    assert cli("run --config none.toml").refused("no config file")


def test_progress_comes_in_lines(cli):
    lines = cli("run --config job/run.toml --progress").err.splitlines()
    assert re.fullmatch(r"run: 20 evaluations, best 0.\d+ after 0:00:\d\d", lines[-1])
    assert cli("run --config job/run.toml").err == ""


def test_the_page_and_the_checkpoint_can_be_read_while_the_run_goes_on(cli, monkeypatch):
    monkeypatch.setattr("gravitate._cli.printing.FIRST_PAGE_SECONDS", 0)
    Path("model.py").write_text(
        "import pathlib, gravitate\n"
        "def loss(x):\n"
        "    if pathlib.Path('run.html').exists() and not pathlib.Path('early.html').exists():\n"
        "        pathlib.Path('run.html').rename('early.html')\n"
        "        gravitate.explain('run.ckpt').save('live.html')\n"
        "    return x @ x\n"
    )
    line = "run model.py:loss --bounds=-1:2 --dim 2 --max-evals 40 --seed 1 --json"
    assert cli(f"{line} --report run.html --checkpoint run.ckpt").json == cli(line).json
    assert all("Still running" in Path(f"{name}.html").read_text() for name in ("early", "live"))
    assert cli("report run.ckpt").out == "run-report/report.html\n"
    for page in ("run.html", "run-report/report.html"):
        assert "Used all 40 evaluations" in Path(page).read_text()
    assert cli("report run.ckpt --baseline gsa").refused("is for a study")
    Path("run.ckpt").write_bytes(Path("run.ckpt").read_bytes()[:99])
    assert cli("report run.ckpt").refused("damaged")
