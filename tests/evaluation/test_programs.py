import csv
import json
import os
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import full_disk, is_gone, start_command, wait_until

from gravitate import minimize
from gravitate._evaluate.program import Program
from gravitate._evaluate.program_outputs import OutputFinder, read_number, read_outputs
from gravitate._evaluate.slots import Slots


def shell(script, *arguments):
    return ["sh", "-c", script, "sh", *arguments]


def read_log():
    with open("log.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("output", "value"),
    [
        (r"\033[1;32m1.5D+03\033[0m", 1500),
        (r"step 1\n -2e-1 \r\n\n", -0.2),
        (r"\377\n.5", 0.5),
        (r"50%%\r3.", 3),
    ],
)
def test_the_value_is_the_last_line(output, value):
    assert Program(["printf", output + "{a}"], Slots(["a"]), None)({"a": ""}) == value


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("echo 1; echo loss: 2", "stdout: loss: 2"),
        ("echo 1_000", "not print a number"),
        ("true", "not print a number"),
        ("echo 1; echo broke >&2; exit 3", "(?s)status 3.*stderr: broke"),
        ("kill -9 $$", "signal 9"),
    ],
)
def test_anything_else_fails_with_the_end_of_the_output(script, said):
    with pytest.raises(ChildProcessError, match=said):
        Program(shell(script, "{a}"), Slots(["a"]), None)({"a": 1})


def test_values_stay_single_arguments_and_other_braces_stay(cli):
    nasty = "=1+1 $(touch pwned); {n}"
    script = shell('printf "%s\\n" "$@" > seen; echo $#', "{word}", "{other} {{n}}")
    found = cli("run --json --log log.csv --var n=3:3:int --var", f"word={nasty}", "--", *script)
    assert found.json["fun"] == 2
    assert Path("seen").read_text().splitlines() == [nasty, "{other} {3}"]
    assert read_log() == [{"n": "3", "word": f"'{nasty}", "value": "2.0", "error": ""}]


def test_failures_are_skipped_logged_and_alike_on_workers(cli):
    script = shell('[ "$1" = 2 ] && echo stuck || echo "$1$2"', "{n}", "{m}")
    line = "run --var n=1:4:int --var m=0:9:int --max-evals 30 --seed 1 --json --log log.csv"
    line += " --set min_batch=1"
    alone, together = (cli(f"{line} --workers {count} --", *script) for count in (1, 3))
    assert alone.json == together.json
    assert alone.err.count("Warning") == 1
    failed = [row for row in read_log() if "stuck" in row["error"]]
    assert len(read_log()) == 60
    assert len(failed) == 2 * alone.json["nfail"] > 0
    assert cli(f"{line} --on-error raise --", *script).status == 1
    assert cli("run --var z=0:1 --log log.csv -- echo {z}").refused("columns z,value")


def test_a_program_that_always_fails(cli):
    found = cli("run --var a=0:1 --max-evals 5 -- echo no {a}")
    assert found.status == 1
    assert "stdout: no 0." in found.err
    assert "Traceback" not in found.err


def test_a_timeout_ends_the_whole_group(tmp_path):
    program = Program(
        shell("(sleep 600 & echo $! > $1); sleep 600", "{f}"), Slots(["f"]), timeout=1
    )
    with pytest.raises(TimeoutError, match="over 1 s"):
        program({"f": tmp_path / "pid"})
    wait_until(lambda: is_gone(int((tmp_path / "pid").read_text())), 5)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run --var a=0:1 --var b=0:1 -- echo {a}", "b is not used"),
        ("run --var a=0:1 -- ./absent {a}", "not found"),
        ("run --var a=0:1 --timeout 0 -- echo {a}", "--timeout"),
        ("run --var a=0:1 --log x --checkpoint x -- echo {a}", "two different"),
        ("run -- echo 1", "--var"),
    ],
)
def test_wrong_input(cli, line, cause):
    assert cli(line).refused(cause)


MODEL = """
import os, time
def loss(p):
    if p["a"] > 0.5 and os.path.exists("hang"):
        open("hanging", "w").close()
        time.sleep(600)
    return p["a"]
"""
SCRIPT = shell(
    "case $1 in 0.[5-9]*) [ -e hang ] && touch hanging && sleep 600;; esac; echo $1", "{a}"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "number"),
    [
        (["model.py:loss"], signal.SIGINT),
        pytest.param(["model.py:loss", "--workers", "2"], signal.SIGINT, marks=pytest.mark.slow),
        (["--workers", "2", "--", *SCRIPT], signal.SIGINT),
        (["--", *SCRIPT], signal.SIGTERM),
    ],
)
def test_ctrl_c_prints_saves_and_leaves_no_process(cli, objective, number):
    Path("model.py").write_text(MODEL)
    Path("hang").touch()
    line = "run --var a=0:1 --x0 a=0.25 --x0 a=0.3 --max-evals 30 --seed 1 --json"
    process = start_command(*line.split(), "--checkpoint", "c", "--log", "log.csv", *objective)
    wait_until(Path("hanging").exists)
    if "--workers" in objective:  # One may hang before the other has reported.
        wait_until(Path("log.csv").exists)
    children = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, number)
    out, err = process.communicate(timeout=30)
    assert process.returncode == 130, err
    assert json.loads(out)["fun"] <= 0.3
    wait_until(lambda: all(is_gone(child.pid) for child in children), 5)
    Path("hang").unlink()
    Path("log.csv").unlink()
    assert (
        cli(f"{line} --checkpoint c --log log.csv", *objective).json == cli(line, *objective).json
    )
    assert len(read_log()) == 30 - json.loads(out)["nfev"]


@pytest.mark.parametrize(
    "line",
    [
        "a=1.5D+00 b=-2 kind=x",
        "a = 1.5, b=-2.,kind='x',",
        '{"a": 1.5, "b": -2, "kind": "x"}',
    ],
)
def test_named_outputs(line):
    assert read_outputs(line) == {"a": 1.5, "b": -2, "kind": "x"}


def test_lines_that_are_not_outputs():
    assert not any(map(read_outputs, ["1.5", "a=1,5", "a=1 kg", "a=[1, 2]", "{a: 1}", "a="]))
    found = read_outputs('{"nan": [-nan, inf, -Infinity], "note": "nan"}')
    assert repr(found) == "{'nan': [nan, inf, -inf], 'note': 'nan'}"


def test_limits_on_a_programs_outputs(cli):
    program = ["awk", 'BEGIN { a = {a}; print "life=" a * (4 - a), "heat=" a * a, "kind=x" }']
    line = "run --var a=0:4 --objective life:max --max-evals 40 --seed 1"
    found = cli(f"{line} --limit heat<=1 --limit heat>=0.5 --json --log log.csv --", *program).json
    assert found["outputs"] == {
        "life": pytest.approx(3, abs=1e-4),
        "heat": pytest.approx(1, abs=1e-4),
        "kind": "x",
    }
    assert list(read_log()[0]) == ["a", "value", "error", "life", "heat", "kind"]
    assert "(<= 1: active)" in cli(f"{line} --limit heat<=1 --", *program).out
    assert "heat is 4 below 20" in cli(f"{line} --limit heat>=20 --", *program).out
    assert "returned 'life', 'heat', 'kind'" in cli(f"{line} --limit hat=1 --", *program).err
    assert cli(f"{line} --limit heat<1 --", *program).refused("--limit must look like")
    assert cli("run --var a=0:4 --limit heat<=1 --", *program).refused("needs --objective")
    assert "give --objective" in cli("run --var a=0:4 --max-evals 3 --", *program).err


def test_an_output_too_large_for_a_float(cli):
    huge = 12 * 10**399
    program = shell(f"""echo '{{"f":0.5,"i":{huge}}}'""", "{a}")
    line = "run --var a=0:1 --objective f --max-evals 2"
    assert "1.200000e+400" in cli(f"{line} --", *program).out
    assert cli(f"{line} --json --log log.csv --", *program).json["outputs"]["i"] == huge
    assert read_log()[0]["i"] == str(huge)


def test_each_evaluation_may_have_its_own_folder(cli, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(Path("scratch").resolve()))
    for name in ("case", "scratch"):
        Path(name).mkdir()
    Path("case/offset").write_text("100")
    script = "echo $1 > in; sleep 0.02; [ $1 != 3 ] && expr $(cat in) + $(cat offset)"
    Path("solve").write_text(f"#!/bin/sh\n{script}")
    Path("solve").chmod(0o755)
    line = "run --var n=1:12:int --workers 4 --folder case --log log.csv"
    assert cli(f"{line} -- ./solve {{n}}").status == 0
    rows = {int(row["n"]): row for row in read_log()}
    (kept,) = Path("scratch").resolve().iterdir()
    assert str(kept) in rows.pop(3)["error"]
    assert (kept / "in").read_text() == "3\n"
    assert [float(row["value"]) - n for n, row in rows.items()] == [100] * 11
    assert os.listdir("case") == ["offset"]
    assert cli("run --var n=1:2 --folder absent -- ./solve {n}").refused("no folder absent")
    assert cli("run sphere --folder case").refused("external program")


def test_a_background_child_ends_with_its_evaluation(cli):
    assert (
        cli("run --var a=0:1 --max-evals 1 --", *shell("sleep 99 & echo $! > pid; echo {a}")).status
        == 0
    )
    wait_until(lambda: is_gone(int(Path("pid").read_text())), 10)


def test_programs_end_when_the_command_is_killed(cli):
    process = start_command(
        "run", "--var", "a=0:1", "--", *shell("sleep 99 & echo $! > pid; wait", "{a}")
    )
    wait_until(lambda: Path("pid").exists() and Path("pid").read_text())
    time.sleep(0.1)
    process.kill()
    process.communicate()
    wait_until(lambda: is_gone(int(Path("pid").read_text())), 10)


@pytest.mark.filterwarnings("ignore:Removed the torn last row")
def test_a_full_disk_costs_only_the_log(cli):
    with pytest.warns(UserWarning, match="Cannot write the log") as caught, full_disk():
        assert minimize(sum, [(0, 1)], max_evals=300, seed=1, log="log.csv").nfev == 300
    assert len(caught) == 2
    whole = Path("log.csv").read_bytes()
    assert whole.endswith(b",\r\n")
    for ending, rows in ((b"0.5,0.2", 1), (b"0.5,0.25,", 2)):
        Path("log.csv").write_bytes(whole + ending)
        minimize(sum, [(0, 1)], max_evals=1, log="log.csv")
        assert len(read_log()) == whole.count(b"\n") - 1 + rows
        assert all(len(row) == 3 and row["error"] == "" for row in read_log())


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_folder_of_an_abandoned_evaluation_is_deleted(cli, monkeypatch, stop):
    for name in ("case", "scratch"):
        Path(name).mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("scratch").resolve()))
    program = shell("sleep 0.1; touch begun; sleep 99", "{a}")
    process = start_command("run", "--var", "a=0:1", "--folder", "case", "--", *program)
    wait_until(lambda: list(Path("scratch").glob("*/begun")), 30)
    process.send_signal(stop)
    process.communicate()
    wait_until(lambda: not os.listdir("scratch"), 10)


def test_long_lines_take_linear_time():
    assert read_number("1" * 500_000 + " done") is None
    assert read_outputs("a=" + "1" * 500_000 + "x") == {"a": "1" * 500_000 + "x"}
    assert read_outputs('{"' + r"\"" * 500_000) == {}


def printing(expression, *needed):
    finder = OutputFinder(needed)
    return Program(
        [sys.executable, "-c", f"print({expression})", "{a}"], Slots(["a"]), None, finder
    )


def test_a_long_last_line_is_read_whole():
    assert printing("'f=1' + ' ' * 5_000_000 + 'g=2'", "f")({"a": 0}) == {
        "f": 1,
        "g": 2,
    }
    assert printing(r"'3' + '\n' * 5_000_000")({"a": 0}) == 3
    with pytest.raises(ChildProcessError, match="did not print a number"):
        printing("'step ' + '0' * 5_000_000")({"a": 0})


def test_a_last_line_over_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("gravitate._evaluate.program_outputs._LIMIT_MB", 1)
    with pytest.raises(ChildProcessError, match="limit of 1 MB"):
        printing("'1' + '0' * 2_000_000")({"a": 0})
    assert printing(r"'0' * 2_000_000 + '\n3'")({"a": 0}) == 3


def test_only_line_ends_cut_a_line():
    line = Program(
        ["printf", r'{"note": "\342\200\250", "f": {a}}'],
        Slots(["a"]),
        None,
        finder=OutputFinder(("f",)),
    )
    assert line({"a": 1}) == {"note": "\N{LINE SEPARATOR}", "f": 1}
