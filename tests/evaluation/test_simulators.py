"""Templates, results files and patterns: a simulator with no wrapper."""

import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from gravitate import Real
from gravitate._evaluate.program_outputs import NotGiven, OutputFinder, Pattern
from gravitate._evaluate.slots import Slots, Template
from gravitate._space.space import Precision

CASE = "run --folder case --template in.txt --seed 1"

NOT_WHOLE = [
    "diverged", "np.float64(7.2)", "", "\n\n 7.2", "-1.#IND00", "1.#INF", "2.4e-02,-1.5e-01",
    "0.5Q+03", "0.15E 04", "0.5 x 10^3", "0.5\u00d710\u00b3", "0.5 (x10^3)", "0.5*10**3", "1 234.5",
    "1'234", "1_000", "0x1p3", "1.5e", "1.5 E3", "1.5 + 2i", "2j", "1/3", "10^3", "1 h 30 min",
    "1m30s", "3 million", "5 k", "0.5 -> 0.7", "1.2.3", "[1, 2]", "7" * 3000 + " 1", "1 - 2",
]  # fmt: skip
NO_NUMBER = [f"gain = {text}" for text in NOT_WHOLE] + [
    "a=1 gain=diverged", "a=1,5 gain=2,5", '{"gain": null}', '{"gain": -1.#IND}', "limit: gain = 9",
    "Final gain = 7.2", "Total gain = NaN", "New gain = ****", "gain  diverged",
    "ERROR: gain could not be computed",
]  # fmt: skip
WITH_REMARKS = ["7.2 dB at 5 kHz", "7.2 after 30 steps", "7.2 (converged)", "7.2 m/s^2", "7.2%",
    "7.2 \u00b1 0.1", "7.2 +/- 0.1", "7.2, phase = 3 deg", "7.2 - acc: 0.9", "7.2 # note", "7.2;",
    "7.2 kg m-3", "7.2 \u00b0C", "7.2 K", "7.2 from= 0 to= 1"]  # fmt: skip


@pytest.fixture(autouse=True)
def case(cli, monkeypatch):
    for name in ("case", "scratch"):
        Path(name).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(Path("scratch").resolve()))
    Path("case/in.txt").write_text("{a}\n")


def awk(script):
    """Return a program that reads the template's fields as $1, $2 and so on."""
    return "--", "awk", f"{{ {script} }}", "in.txt"


def read_log():
    with open("log.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-le"])
def test_every_other_byte_of_a_template_stays(cli, codec):
    text = "µ {a} {a:8.3f} {{a}} {b} {a: 3} {n:03d}\r\n{kind:>5}\r{}"
    Path("case/in.txt").write_bytes(text.encode(codec))
    Path("case/in.txt").chmod(0o444)
    flags = "--var a=0:1 --var n=1:9:int --var kind=x,y --x0 a=0.25,n=7,kind=y --max-evals 1"
    assert cli(f"{CASE} {flags} -- sh -c", f"cp in.txt {Path.cwd()}/seen; echo 1").status == 0
    filled = "µ 0.25    0.250 {0.25} {b} {a: 3} 007\r\n    y\r{}"
    assert Path("seen").read_bytes() == filled.encode(codec)
    assert Path("case/in.txt").read_bytes() == text.encode(codec)


@given(st.floats(-1e30, 1e30, allow_subnormal=False))
def test_a_template_gets_twelve_digits_and_an_argument_all(value):
    text = Slots("a").fill("{a}", {"a": value}, is_file=True)
    assert float(text) == float(f"{value:.12g}")
    assert len(text) <= 20
    assert "." in text
    assert Slots("a").fill("{a}", {"a": value}) == repr(value)


@given(
    st.floats(-1e6, 1e6),
    st.floats(10, 1e6),
    st.floats(0, 1),
    st.sampled_from([".7g", ".6e", "9.1f"]),
)
def test_a_rounded_value_is_written_exactly_and_stays_in_bounds(low, width, share, form):
    template, high = Template(f"{{a:{form}}}", "utf-8"), low + width
    precision = Slots("a").check({"a": Real(low, high)}, [], [template])[0]
    (value,) = precision.round_within(np.array([low + share * width]), low, high).tolist()
    assert low <= value == float(format(value, form)) <= high
    assert abs(value - low - share * width) <= 1.01 * precision.spacing(max(abs(low), abs(high)))


@pytest.mark.parametrize(
    ("form", "text"), [(".6g", "6.4516e-05"), ("10.3E", " 6.452E-05"), (".7f", "0.0000645")]
)
def test_a_format_keeps_the_digits_that_it_asks_for(form, text):
    assert Slots("a").fill(f"{{a:{form}}}", {"a": 6.45160000123456e-05}, is_file=True) == text


@pytest.mark.parametrize(
    ("form", "value", "text"),
    [
        ("", 1e-5, "1.0e-05"), ("", 1e22, "1.0e+22"), (".6g", 5.0, "5.0"), (".6G", 1e-5, "1.0E-05"),
        ("8.6g", 5.0, "     5.0"), ("<8.6g", 1e-5, "1.0e-05 "), ("6.6g", 12345.0, "12345."),
        ("+07.0f", 5.2, "+0005.0"), (".0e", 480.0, "5.0e+02"), ("3d", 5, "  5"),
    ],
)  # fmt: skip
def test_a_real_number_in_a_template_has_a_point(form, value, text):
    assert Slots("a").fill(f"{{a:{form}}}", {"a": value}, is_file=True) == text


@pytest.mark.parametrize("text", ["-1.#IND00", "0.5Q+03", "0.15E 04", "diverged"])
def test_a_pattern_does_not_take_the_start_of_a_number_or_an_earlier_line(text):
    finder = OutputFinder(("f",), {"f": Pattern.parse(r"f=result: +([-\d.]+)")})
    assert finder.find(["result: 3\nresult: 2\n"]) == {"f": 2}
    assert isinstance(finder.find([f"result: 3\nresult: {text}\n"])["f"], NotGiven)


def test_a_diverged_run_does_not_win_and_its_text_is_shown(cli):
    program = awk('print "f = 0"; print "f =", ($1 > 4 ? "-1.#IND00" : 1.5 + ($1 - 2) ^ 2)')
    line = f"{CASE} --var a=0:5 --x0 a=4.5 --objective f --max-evals 15 --json"
    found = cli(line, *program)
    assert found.json["x"]["a"] == pytest.approx(2, abs=0.1)
    assert "for certain from '-1.#IND00'" in found.err


def test_two_formats_round_to_what_both_can_write():
    found = Slots("a").check({"a": Real(0, 99)}, ["{a:.3g}", "{a:.1f}", "{a}"], [])
    assert found == {0: Precision(3, 1)}


@pytest.mark.parametrize(("form", "error"), [("", 1e-6), (":.4g", 2e-3), (":.2f", 0.03)])
def test_the_point_is_recorded_as_received_and_the_search_copes(cli, form, error):
    Path("case/in.txt").write_text(f"{{a{form}}} {{b{form}}}\n")
    program = awk('printf "got_a=%s got_b=%s f=%.15g g=%.15g\\n", $1, $2, $1 + 3 * $2, $1 * $2')
    flags = "--var a=1.00049:9 --var b=1:9 --objective f --limit g>=7 --max-evals 120 --log log.csv"
    found = cli(f"{CASE} {flags} --json", *program).json
    rows = read_log()
    assert all((row["a"], row["b"]) == (row["got_a"], row["got_b"]) for row in rows)
    assert len({(row["a"], row["b"]) for row in rows}) == len(rows)
    assert found["fun"] == pytest.approx(2 * math.sqrt(21), abs=error)


@pytest.mark.parametrize(
    ("text", "gain"),
    [
        ("gain = 26.4\ndone", 26.4),
        ("gain: 26.4 dB\n", 26.4),
        ("gain=1\n  gain   =  2.64e+01 at= 5e3\r\nmax gain = 99\ngains = 5", 26.4),
        ("GAIN = 26.4dB", 26.4),
        ("gain = 1.5D+03.", 1500),
        ("gain = 0.15-104\n.", 0.15e-104),
        ("a=1, gain=2\ndone", 2),
        ('{\n"gain": 3\n}', 3),
        ("gain = 5\ngain = *******\nend", math.nan),
        ("gain = 5\ngain = failed", math.nan),
        ("gain = 26,4\n.", None),
        ("gain = 4.7k\n.", None),
        ("gain = 4k7\n.", None),
        ("gain = 5m", None),
        ("gain = 5 m2", 5),
        ("gain = 100\ngain = 4.7k", None),
        ("gain = 100\ngain = 26,4\n.", None),
        ("gain: 12:30\n.", None),
        ("gain = information\n.", None),
        ("the gain is 3", None),
        *((f"gain = 0\n{last}\ndone", None) for last in NO_NUMBER),
        *((f"gain = 0\ngain = {text}\ndone", 7.2) for text in WITH_REMARKS),
        ("gain = 0\na=1 gain=7.2\nagain = 3\nd.gain = 4", 7.2),
        ('gain = 0\n{"gain": 7.2}\ndone', 7.2),
        ("gain = 7.2\nResult: gain = 7.2 dB", 7.2),
        ("gain = 7.2\nGain = 3", 7.2),
        ("gain = 0\ngain [dB] = 7.2\ngain(2) = 3", 7.2),
        ("gain = 0\ngain -> NaN", math.nan),
    ],
)
def test_an_output_on_any_line(text, gain):
    found = OutputFinder(("gain",)).find([text.replace("\r", "")])["gain"]
    assert repr(None if isinstance(found, NotGiven) else float(found)) == repr(
        gain if gain is None else float(gain)
    )


def test_patterns_take_the_last_match_or_all():
    patterns = map(Pattern.parse, [r"m=MASS +(\S+)", r"s[]=^\d (\S+)$", r"note=state (\w+)"])
    patterns = {each.name: each for each in patterns}
    texts = ["MASS 1\n1 2.5\nstate ok\nSize = 0 bytes.\nnodes: 9", "2 1D1\nMASS  7\nt: 3 s\n"]
    wanted = {"m": 7, "s": [2.5, 10], "note": "ok"}
    assert OutputFinder(("m",), patterns).find(texts) == wanted
    assert OutputFinder(("m", "t"), patterns).find(texts) == wanted | {"t": 3, "nodes": 9}


@pytest.mark.parametrize("flags", ["", "--workers 2 --checkpoint c --log log.csv"])
def test_a_unit_that_changes_gets_a_warning(cli, flags):
    program = awk('print "f =", $1, ($1 < 0.5 ? "us" : "ms"); print "g = 1 V"')
    found = cli(f"{CASE} --var a=0:1 --objective f --max-evals 9 --json {flags}", *program)
    assert found.err.count("Units are not converted") == 1
    assert found.json["outputs"]["g"] == 1


def test_a_name_that_is_misspelt_in_one_place_gets_a_warning(cli):
    Path("case/in.txt").write_text("{width} {widht} {load}")
    found = cli(f"{CASE} --var width=0:1 --max-evals 1", *awk("print $1"))
    assert found.err.count("Warning") == 1
    assert "{widht} in a template is no variable" in found.err


def test_a_command_must_not_name_the_template_itself(cli):
    assert cli(f"{CASE} --var a=0:1 -- cat", Path("case/in.txt").resolve()).refused("write in.txt")


def test_a_results_file_that_was_there_is_not_this_runs(cli):
    Path("case/out.dat").write_text("MASS -5\n")
    program = awk('if ($1 > 0.3) print "MASS", $1 > "out.dat"')
    line = f"{CASE} --var a=0:1 --results out.dat --max-evals 20 --json --log log.csv --read"
    found = cli(line, r"mass=MASS (\S+)", *program).json
    assert found["fun"] > 0.3
    assert found["nfail"] > 0
    assert all("out.dat was not written" in row["error"] for row in read_log() if row["error"])
    assert Path("case/out.dat").read_text() == "MASS -5\n"


def test_a_missing_output_is_infeasible_and_the_others_are_kept(cli):
    flags = "--objective f --limit g>=0 --max-evals 30"
    program = awk(
        'print "f =", $1; if ($1 > 0.5) print "g: 1 Hz"; print "h =", 2 * $1; print "end"'
    )
    found = cli(
        f"{CASE} --var a=0:1 --x0 a=0.1 {flags} --log log.csv --json",
        *program,
    )
    assert 0.5 < found.json["fun"] < 0.6
    assert found.json["nfail"] == 0
    assert [read_log()[0][key] for key in ("f", "g", "h", "error")] == ["0.1", "nan", "0.2", ""]
    assert found.err.count("did not give 'g'") == 1


@pytest.mark.parametrize(
    "flags", ["--read g=MISS(.)", "--objective f --limit g<=1 --read g=MISS(.)"]
)
def test_a_pattern_that_never_matches_stops_the_run(cli, flags):
    line = f"{CASE} --var a=0:1 {flags} --max-evals 500 --log log.csv --checkpoint c"
    found = cli(line, *awk('print "f = 1"; print "MASS 3"'))
    assert found.status
    assert 15 <= len(read_log()) < 40
    assert not Path("c").exists()
    assert "MISS(.), did not match" in found.err
    assert "stdout: MASS 3" in found.err


@pytest.mark.parametrize(
    ("template", "flags", "said"),
    [
        ("{widht}", "--var width=0:1", "Is {widht} misspelt"),
        ("{a:.6q}", "--var a=0:1", "is no format"),
        ("{a} {a:F8.3}", "--var a=0:1", "is no format"),
        ("{a:d}", "--var a=0:1", "{a:d} does not suit"),
        ("{a:.1f}", "--var a=0.01:0.04", "too few digits"),
        ("{a:.1f}", "--var a=0:1:0.05", "would write 0.05 as 0.1"),
        ("{a:.3e}", "--var a=x,y", "does not suit"),
        ("{a}", "--var a=0:1 --template ../x", "outside the folder"),
        ("{a}", "--var a=0:1 --results /x", "outside the folder"),
        ("{a}", "--var a=0:1 --results up/x", "outside the folder"),
        ("{a}", "--var a=0:1 --template b.txt", "has no b.txt"),
        ("{a}", "--var a=0:1 --results in.txt", "is a template"),
        ("{a}", "--var a=0:1 --read m=(", "no regular expression"),
        ("{a}", "--var a=0:1 --read m=MASS", "has 0 groups"),
        ("{a}", "--var a=0:1 --read m=(a) --read n=(b)", "--objective"),
    ],
)
def test_bad_input(cli, template, flags, said):
    Path("case/in.txt").write_text(template)
    Path("case/up").symlink_to("..")
    assert cli(f"{CASE} {flags} -- echo 1").refused(said)


def test_flags_that_need_others(cli):
    assert cli("run --var a=0:1 --template in.txt -- echo 1").refused("--folder")
    assert cli("run sphere --read m=(a)").refused("external program only")


def test_a_changed_template_is_another_problem(cli):
    line, program = f"{CASE} --var a=1:2 --checkpoint c --max-evals", awk("print $1 + $2")
    assert cli(f"{line} 5", *program).status == cli(f"{line} 9", *program).status == 0
    Path("case/in.txt").write_text("{a} 1\n")
    assert cli(f"{line} 12", *program).refused("objective has changed")


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_ngspice_gives_its_measurements(cli):
    start = "upper=680k,lower=47k,collector=8.2k,emitter=120"
    found = cli(f"run --x0 {start} --max-evals 1 --json --config", ROOT / "examples" / "amp.toml")
    wanted = {"supply": 0.3995, "swing": 3.14, "gain": 31.0, "bandwidth": 214_400}
    assert json.loads(found.out)["outputs"] == pytest.approx(wanted, rel=0.01)
