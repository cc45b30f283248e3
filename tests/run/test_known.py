"""`known=`, and the logs that it reads."""

import csv
import shutil
from unittest.mock import Mock

import numpy as np
import pytest
from helpers import BOX, SAMPLES, Recorded, bowl, finish
from scipy.optimize import LinearConstraint

from gravitate import Choice, Integer, Optimizer, Real, maximize, minimize

SPACE = {
    "gain": Real(0.01, 100, log=True),
    "taps": Integer(1, 15),
    "window": Choice(["box", "=hann", "Kaiser, \N{GREEK SMALL LETTER BETA}"]),
}
DESIGN = {"bounds": BOX, "objective": "mass", "limits": {"gaps": (None, 15)}}


def design(x):
    return {"mass": bowl(x), "note": "-a b", "gaps": x[:2]}


def unseen(fun, points):
    return not {x.tobytes() for x in fun.points} & {x.tobytes() for x in points}


def test_known_points_are_not_repeated_or_counted(method, tmp_path):
    call, first, second = {"max_evals": 150, "seed": 1}, Recorded(), Recorded()
    call |= {"log": tmp_path / "log.csv", "known": tmp_path / "log.csv"}
    before, after = minimize(first, BOX, method, **call), minimize(second, BOX, method, **call)
    assert unseen(second, first.points)
    assert after.nfev == len(second.points) == 150
    assert after.fun <= before.fun
    assert after.history[0].tolist() == [0, before.fun]


def test_a_published_method_only_skips_them():
    whole, rest = Recorded(), Recorded()
    minimize(whole, BOX, "gsa", max_evals=500, seed=1)
    points = [*whole.points[:120], np.full(3, 20.0)]
    result = minimize(rest, BOX, "gsa", max_evals=500, seed=1, known=(points, [*map(bowl, points)]))
    np.testing.assert_equal(rest.points[:380], whole.points[120:])
    assert (result.fun, result.x.tolist()) == (0, [20] * 3)


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_a_run_ends_where_every_point_is_known(method):
    known = [[n] for n in range(5)], [3, 2, 1, 2, 3]
    fun = Mock(return_value=1)
    result = minimize(fun, [(0, 4)], method, integrality=[1], max_evals=20, known=known)
    assert (result.nfev, result.fun, result.success, fun.call_count) == (0, 1, True, 1)


def test_auto_learns_from_them():
    def well(x):
        return -np.exp(-bowl(x) / 20)

    points = 20 + np.random.default_rng(1).normal(0, 4, (30, 3))
    known = points, [float(f"{well(x):.4g}") for x in points]
    assert minimize(well, BOX, max_evals=200, seed=1, known=known).fun < -1 + 1e-8
    assert minimize(well, BOX, max_evals=20, seed=1, known=known).fun < min(known[1])


def test_a_known_point_can_meet_the_target():
    result = maximize(sum, BOX, target=5, known=([[1, 2, 3], [-3, -3, -3]], [6, -9]))
    assert (result.x.tolist(), result.nfev, result.message) == ([1, 2, 3], 0, "Reached the target.")


def test_unfit_points_cannot_be_the_result():
    points = [[200, 0, 0], [1, 1, 50], [2, 2, 2], [3, 3, 3], [4, 4, 4]]
    values = [{"mass": -n, "gaps": [0, 0]} for n in (9, 8, 7, 6, 5)]
    values[2:4] = {"mass": -7}, {"mass": -6, "gaps": [0, 16]}
    rule = LinearConstraint([[0, 0, 1]], -100, 10)
    with pytest.warns(UserWarning, match="1 of 5 known points lie outside the bounds"):
        result = Optimizer(**DESIGN, constraints=rule, known=(points, values)).result
    assert (result.x.tolist(), result.outputs) == ([4, 4, 4], values[4])


@pytest.mark.parametrize("method", ["auto", "pso"])
def test_outputs_come_back_from_a_log(method, tmp_path):
    first = minimize(design, **DESIGN, max_evals=150, seed=1, log=tmp_path / "log.csv")
    result = minimize(design, method=method, **DESIGN, max_evals=1, known=tmp_path / "log.csv")
    assert result.fun == pytest.approx(first.fun) == pytest.approx(50)
    assert (result.outputs["note"], result.limits["gaps[1]"]["state"]) == ("-a b", "active")


def test_a_checkpoint_does_not_depend_on_them(tmp_path):
    call = {"max_evals": 300, "seed": 1, "checkpoint": tmp_path / "c", "log": tmp_path / "log"}
    first, second = Recorded(), Recorded()
    minimize(first, BOX, "gsa", callback=lambda so_far: so_far.nit == 1, **call)
    shutil.copy(tmp_path / "c", tmp_path / "old")
    minimize(first, BOX, "gsa", callback=lambda so_far: so_far.nit == 3, **call)
    shutil.copy(tmp_path / "old", tmp_path / "c")  # As after a kill.
    minimize(second, BOX, "gsa", known=tmp_path / "log", **call)
    assert unseen(second, first.points)


def test_a_point_that_raised_is_tried_again_unless_errors_are_skipped(tmp_path):
    call, fun = {"x0": [1, 2, 3], "max_evals": 9, "known": tmp_path / "log"}, Recorded()
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX, log=tmp_path / "log", **call)
    minimize(fun, BOX, on_error="skip", **call)
    minimize(fun, BOX, **call)
    assert [x.tolist() for x in fun.points].index([1, 2, 3]) == 9


def test_an_optimizer_logs_and_keeps_what_is_known(tmp_path):
    first = Optimizer(BOX, "pso", max_evals=100, seed=1, log=tmp_path / "log")
    finish(first, fun := Recorded())
    Optimizer(BOX, "pso", max_evals=100, seed=1, known=tmp_path / "log").save(tmp_path / "c")
    finish(Optimizer.load(tmp_path / "c"), later := Recorded())
    assert unseen(later, fun.points)


def read(path, space=SPACE, **problem):
    optimizer = Optimizer(space, known=path, **problem)
    return optimizer.result.x, optimizer.result.fun, len(optimizer.result.trials["value"])


def rewritten(path, rows=lambda rows: rows, encoding="utf-8", **dialect):
    with (SAMPLES / "log-v1.csv").open(newline="", encoding="utf-8") as file:
        original = list(csv.reader(file))
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, **dialect).writerows(rows(original))
    return path


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


def test_the_samples_of_each_header_are_read():
    x, value, count = read(SAMPLES / "log-v1.csv")
    assert (x["taps"], x["window"], count) == (7, "=hann", 30)
    assert value == pytest.approx(np.log10(x["gain"] / 3) ** 2)
    x, value, count = read(
        SAMPLES / "log-outputs.csv", BOX, objective="mass", limits=DESIGN["limits"]
    )
    assert (value, max(x[:2]) <= 15, count) == (bowl(x), True, 20)


@pytest.mark.parametrize(
    "how",
    [
        {"rows": commas, "delimiter": ";", "encoding": "utf-8-sig"},
        {"rows": commas, "quoting": csv.QUOTE_ALL},
        {"delimiter": "\t", "encoding": "utf-16"},
        {"rows": lambda rows: [["My run"], [], *rows, *rows[-3:], [""] * 5]},
        {"rows": lambda rows: [[i or "", *row] for i, row in enumerate(rows)]},
        {"rows": lambda rows: [[*row[2::-1], *row[3:], "note"] for row in rows]},
        {"rows": lambda rows: [[cell.lstrip("'") for cell in row] for row in rows]},
    ],
)
def test_a_log_that_was_saved_again_reads_the_same(how, tmp_path):
    assert read(rewritten(tmp_path / "log.csv", **how)) == read(SAMPLES / "log-v1.csv")


@pytest.mark.parametrize("torn", [["1.5", "3", "box", "-1"], ["1.5", "3", "box", ""], ["1.5"]])
@pytest.mark.parametrize("place", [5, 99])
def test_a_torn_row_is_no_evaluation(torn, place, tmp_path):
    path = rewritten(tmp_path / "log.csv", lambda rows: [*rows[:place], torn, *rows[place:]])
    with pytest.warns(UserWarning, match=f"Left out line {min(place + 1, 32)} "):
        assert read(path) == read(SAMPLES / "log-v1.csv")


def test_outputs_are_found_in_any_order_and_letter_case(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Gaps[1],Gaps[0],note,Mass,value,x2,x1,x0\n1,2,a,7,7,3,2,1\n1,20,b,5,5,0,0,0\n")
    result = Optimizer(**DESIGN, known=path).result
    assert (result.x.tolist(), result.outputs["gaps"].tolist()) == ([1, 2, 3], [2, 1])
    path.write_text("mass,value,x3,x2,x1,x0\n7,7,4,3,2,1\n")
    with pytest.raises(ValueError, match="it has x3"):
        Optimizer(**DESIGN, known=path)
    path.write_text("x0,x1,x2,value\n1,2,3,7\n")
    with pytest.warns(UserWarning, match="no column (gaps|mass)"):
        assert Optimizer(**DESIGN, known=path).result.x is None


def test_a_limited_output_that_may_be_torn_is_not_trusted(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("x0,x1,x2,value,error,mass,gaps\r\n1,1,1,7,,7,3\r\n2,2,2,5,,5,1")
    for _ in range(2):
        with pytest.warns(UserWarning, match="gaps is blank, cut short or not a number on line 3"):
            assert Optimizer(**DESIGN, known=path, log=path).result.fun == 7


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (SAMPLES / "log-v1.csv", "lacks x0, x1, x2 and has gain, taps, window"),
        (SAMPLES / "no-such.csv", "There is no file"),
        (([[1, 2, 3]], [1, 2]), "known has 1 points"),
        (([[1, 2]], [1]), r"known has shape \(1, 2\)"),
        (5, r"must be \(points, values\)"),
    ],
)
def test_bad_known_is_named(known, message):
    with pytest.raises((TypeError, ValueError, OSError), match=message):
        minimize(pytest.fail, BOX, known=known)


@pytest.mark.parametrize("how", [{"lineterminator": "\r"}, {"encoding": "utf-16"}])
def test_a_log_in_another_form_is_not_appended_to(how, tmp_path):
    with pytest.raises(ValueError, match="in UTF-8 and between commas"):
        Optimizer(SPACE, log=rewritten(tmp_path / "log.csv", **how))


def test_a_checkpoint_does_not_replace_the_log(tmp_path):
    with pytest.raises(ValueError, match="give each its own file"):
        minimize(pytest.fail, BOX, log=tmp_path / "a", checkpoint=tmp_path / "a")
