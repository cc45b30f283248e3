"""A log reads back as it was written, says what it cannot read, and loses no row in silence."""

import csv
import gc
import tempfile
import warnings
from contextlib import contextmanager
from decimal import Decimal
from enum import Enum
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import BOX, SAMPLES, bowl, finish, full_disk
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from gravitate import Choice, Integer, Optimizer, Real, least_squares, minimize, pareto
from gravitate._base.columns import ColumnNames
from gravitate._base.outputs import Outputs
from gravitate._evaluate.call import Finished
from gravitate._files.logs import writer as log_module
from gravitate._files.logs.reader import read_log
from gravitate._files.logs.writer import EvaluationLog
from gravitate._run.limits import Limits
from gravitate._space.space import Space
from gravitate.methods import Auto

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = {"n": Integer(0, 999)}
PIECES = [*"aA_' =-,;\t\n\r\"\\\0\ud800\ufeff\xe91.", "e\u0301", "value", "error", "[0]", "[kg]"]
PIECES += ["\\u0000", "nan", "True", "[]", "1,2,3,4\r\n", "2j"]
TEXT = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)
NAMES = TEXT | st.builds(
    str.__add__, st.sampled_from(["g", "value", "=g"]), st.sampled_from(["", "_", "__", "[0]"])
)
SHAPES = array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=2)
VALUES = st.one_of(
    st.floats(), st.integers(), st.booleans(), st.none(), TEXT, arrays(float, SHAPES)
)
OPTIONS = st.lists(
    TEXT | st.sampled_from([1, 1.0, True, None, -np.inf, (1,)]), min_size=1, unique_by=repr
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


def space_of(variables):
    return Space([*variables], [*variables.values()], Auto())


def read(path, objective=None, limited=(), variables=N):
    limits = Limits(objective, dict.fromkeys(limited, (0, None)))
    return read_log(path, space_of(variables), limits, retry_failed=False)


def write(path, outputs, limited=()):
    """Log these outputs one at a time, with the objective f, at n = 0, 1 and so on."""
    log = EvaluationLog(path, space_of(N), ["f", *limited])
    for n, named in enumerate(outputs):
        log([{"n": n}], Finished(0, np.array([1.0]), None, [Outputs({"f": 1.0} | named)]))
    log.close()


def count_rows(path):
    return len(path.read_bytes().splitlines()) - 1


@settings(max_examples=100)
@given(st.data())
def test_any_log_reads_back(data):
    variables = data.draw(
        st.dictionaries(NAMES, st.just(Real(-1, 1)) | OPTIONS.map(Choice), min_size=1, max_size=3)
    )
    space = space_of(variables)
    objective, limited = data.draw(st.lists(NAMES, min_size=2, max_size=2, unique=True))
    shape, rows, written = data.draw(SHAPES), [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for value in data.draw(st.lists(st.floats(allow_nan=False), min_size=1, max_size=3)):
            row = [
                data.draw(
                    st.integers(0, len(each.options) - 1)
                    if isinstance(each, Choice)
                    else st.floats(-1, 1)
                )
                for each in space.variables
            ]
            numbers, mask = data.draw(arrays(float, shape)), data.draw(arrays(bool, shape))
            named = data.draw(st.dictionaries(NAMES, VALUES, max_size=3))
            named |= {objective: value, limited: np.ma.array(numbers, mask=mask)}
            log = EvaluationLog(path, space, [objective, limited])
            finished = Finished(0, np.array([value]), None, [Outputs(named)])
            log(space.points(np.array([row], float)), finished)
            rows.append(row)
            named[limited] = np.where(mask, np.nan, numbers)
            written.append({name: each for name, each in named.items() if each is not None})
        found = read(path, objective, [limited], variables)
        assert "\0" not in path.read_text(encoding="utf-8")
    assert found.rows.tolist() == rows
    assert found.values.tolist() == [named[objective] for named in written]
    for back, named in zip(found.outputs, written, strict=True):
        np.testing.assert_equal(dict(back), named)
        for name, value in named.items():
            assert np.shape(back[name]) == np.shape(value)
            assert isinstance(back[name], str) == isinstance(value, str)


@settings(max_examples=100)
@given(st.lists(NAMES, min_size=1, max_size=4, unique=True), NAMES, st.sampled_from([(), (1,)]))
def test_a_column_names_its_output(variables, output, shape):
    names = ColumnNames(variables)
    (column,) = names.of_output(output, shape)
    assert len({*names.fixed, column}) == len(variables) + 3
    assert names.output_in(column) == (output, (0,) * len(shape))


def test_an_ordinary_log_keeps_its_bytes(path):
    sample = SAMPLES / "log-outputs.csv"
    rows = np.loadtxt(sample, delimiter=",", skiprows=1, usecols=range(4))
    points = rows[:, :3]
    values = [{"mass": row[3], "note": "-a b", "gaps": row[:2]} for row in rows]
    problem = {"objective": "mass", "limits": {"gaps": (None, 15)}}
    Optimizer(BOX, log=path, **problem).tell(values, points)
    assert path.read_bytes() == sample.read_bytes()
    Optimizer(BOX, log=path, **problem).tell(values[:1], points[:1])
    assert path.read_bytes().startswith(sample.read_bytes())
    assert count_rows(path) == 21


@pytest.mark.parametrize(
    ("objective", "limited", "more"),
    [
        ("mass[kg]", "g", {}),
        ("f", "n", {"n_": 9.0}),
        ("f", "g[0]", {"g": [9.0, 9.0]}),
        ("value", "error", {"value_": 0.0, "Error": 9.0}),
        ("f", "g", {"status": "converged; 12 steps\tin all"}),
        ("f", "g", {"trace": "x" * 200_000}),
        ("f", "g", {"rows": "\n1,0,,0,9\n2,0,,0,9\n", "code": "007", "seed": 2**70 + 1}),
    ],
)
def test_a_second_run_finds_the_first_ones_best(objective, limited, more, path):
    limit = csv.field_size_limit()
    call = {"objective": objective, "limits": {limited: (5, None)}, "log": path, "known": path}

    def fun(p):
        return {objective: p["n"], limited: p["n"]} | more

    minimize(fun, {"n": Integer(1, 9)}, **call)
    result = minimize(fun, {"n": Integer(1, 9)}, **call)
    assert (result.x, result.success, result.nfev) == ({"n": 5}, True, 0)
    np.testing.assert_equal(Optimizer({"n": Integer(1, 9)}, **call).result.outputs, fun(result.x))
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize(
    "undefined",
    [
        np.ma.array([1, 1], mask=[True, False]),
        [np.ma.masked, 1.0],
        [None, 1.0],
        np.ma.masked,
        None,
        np.nan,
    ],
)
@pytest.mark.parametrize("order", [[1, 2, 3], [3, 2, 1]])
def test_an_undefined_limit_stays_undefined(undefined, order, path):
    problem = {"objective": "f", "limits": {"g": (0, None)}}
    first = Optimizer(N, log=path, **problem)
    for n in order:
        first.tell({"f": n, "g": undefined if n == 1 else [1, 1]}, {"n": n})
    assert first.result.x == Optimizer(N, known=path, **problem).result.x == {"n": 2}


def test_masks_within_a_list_break_a_limit():
    optimizer = Optimizer(N, objective="f", limits={"g": (0, None)})
    for n in (1, 2):
        optimizer.tell({"f": n, "g": [np.ma.array([1.0], mask=[n == 1])]}, {"n": n})
    assert optimizer.result.x == {"n": 2}


def test_empty_limited_arrays(path):
    write(path, [{"steps": np.empty((0, 3)), "g": 1.0}], ["steps", "g"])
    known = Optimizer(N, objective="f", limits={"steps": (0, 1), "g": (0, 1)}, known=path)
    assert known.result.outputs["steps"].shape == (0, 3)
    with pytest.raises(ValueError, match="'steps' is an empty array"):
        minimize(lambda p: {"f": 1, "steps": []}, N, objective="f", limits={"steps": (0, 1)})


def test_other_kinds_of_output(path):
    named = {"d": Decimal("1.5"), "z": 1 - 2j, "words": ["a", "", "1"], "flags": [True, False]}
    write(path, [named | {"f": np.array([1.0]), "field": np.zeros(101), "other": object()}])
    found = read(path, "f")
    np.testing.assert_equal(dict(found.outputs[0]), named | {"f": [1.0]})
    assert found.values.tolist() == [1]


def test_options_that_print_alike_or_print_an_address(path):
    def variables():
        word = Enum("Word", {"A": "a"}, type=str).A
        return {"k": Choice([1, "1", None, "", "None", word, lambda: 1, lambda: 2, object()])}

    minimize(lambda p: 1.0, variables(), log=path)
    assert sorted(read(path, variables=variables()).rows.ravel()) == [*range(9)]


@pytest.mark.parametrize(("cells", "options"), [("1", [1, "1", 2]), ("Ab", ["ab", 2])])
def test_a_cell_is_not_taken_for_another_option(cells, options, path):
    path.write_text(f"k,value,error\n{cells},1,\n2,2,\nab,3,\n")
    with pytest.warns(UserWarning, match="Left out line 2 .*the column k does not name"):
        assert 1 not in read(path, variables={"k": Choice(options)}).values


def test_another_objective_is_not_passed_off_as_this_one(path):
    def fun(p):
        return {"mass": p["n"], "cost": 20 - p["n"]}

    space = {"n": Integer(1, 3)}
    minimize(lambda p: {"mass": p["n"]}, space, objective="mass", log=path)
    with pytest.warns(UserWarning, match="no column cost, so its points are left out"):
        assert minimize(fun, space, objective="cost", log=path, known=path).fun == 17
    with pytest.warns(UserWarning, match="Left out line 2 and 2 more .* the column cost"):
        assert Optimizer(space, objective="cost", known=path).result.fun == 17
    assert Optimizer(space, objective="mass", known=path).result.fun == 1


@pytest.mark.parametrize("cell", ["", "#DIV/0!", "oops"])
def test_unreadable_cells_get_a_notice(cell, path):
    path.write_text(f"n,value,error,f,g\n1,1,,{cell},1\n2,2,,2,{cell}\n3,3,,3,1\n4,nan,,,\n")
    with pytest.warns(UserWarning, match="line [23] ") as caught:
        result = Optimizer(N, objective="f", limits={"g": (0, None)}, known=path).result
    assert (result.fun, len(caught)) == (3, 2)


def test_a_blank_value_is_no_evaluation(path):
    path.write_text("n,value,error\n1,,\n2,nan,\n")
    with pytest.warns(UserWarning, match="Left out line 2 "):
        assert read(path).rows.tolist() == [[2]]


def test_a_limited_output_of_another_shape_is_not_used(path):
    write(path, [{"g": [1, 2, 3]}, {"g": [1, 2]}, {"g": [1, 2]}], ["g"])
    with pytest.warns(UserWarning, match="g has another shape than usual on line 2 "):
        assert Optimizer(N, objective="f", limits={"g": (0, 9)}, known=path).result.x == {"n": 1}


def test_an_array_with_a_blank_column_does_not_pass_for_a_shorter_one(path):
    path.write_text("n,value,error,f,g[0],g[1]\n1,1,,1,5,\n2,2,,2,5,\n")
    with pytest.warns(UserWarning, match="column g is blank.* on line 2 and 1 more"):
        assert Optimizer(N, objective="f", limits={"g": (0, 9)}, known=path).result.x is None


def test_outputs_cannot_add_columns_without_end(path, monkeypatch):
    monkeypatch.setattr(log_module, "MAX_WIDENINGS", 2)
    with pytest.warns(UserWarning, match="leaves out 'o2' and any further"):
        write(path, [{f"o{n}": n} for n in range(9)])
    assert len(read(path, "f").rows) == 9


def test_two_runs_can_share_a_log(path):
    first, second = (Optimizer(N, objective="f", log=path) for _ in range(2))
    told = [{"f": 0, "a": 1}, {"f": 1, "b": 2}, {"f": 2, "c": 3}, {"f": 3, "b": 4}]
    for n, named in enumerate(told):
        (second if n % 2 else first).tell(named, {"n": n})
    assert read(path, "f").outputs == told


@pytest.mark.parametrize("name", ["g[0]", "n_"])
def test_names_as_earlier_releases_wrote_them(name, path):
    path.write_text(f"n,value,error,f,{name}\n7,1.0,,1.0,2.0\n")
    with pytest.warns(UserWarning, match="is read as the output"):
        assert read(path, "f", [name]).outputs == [{"f": 1, name: 2}]


def test_fits_and_fronts_with_awkward_names(path, tmp_path):
    space = {"value": Integer(1, 4), "f[0]": Integer(0, 0)}
    least_squares(lambda p: [p["value"] - 2.0, 1], space, log=path)
    assert read(path, variables=space).values.min() == 0.5
    call = {"objectives": ["value", "f[0]"], "log": tmp_path / "front", "known": tmp_path / "front"}
    first = pareto(lambda p: {"value": p["value"], "f[0]": -p["value"]}, space, **call)
    assert Optimizer(space, **call).result.fun.tolist() == first.fun.tolist()


@pytest.mark.parametrize("delimiter", ";,\t")
@pytest.mark.parametrize("limited", [["g"], []])
def test_decimal_commas_in_outputs_alone(delimiter, limited, path):
    rows = [["n", "value", "error", "f", "g", "note"], [1, 5, "", 5, "155,3", "a; b\tc, d; e"]]
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    assert read(path, "f", limited).outputs == [{"f": 5, "g": 155.3, "note": rows[1][-1]}]


def test_a_decimal_mark_that_is_guessed_gets_a_notice(path):
    path.write_text("n;value\n1;1,234\n")
    with pytest.warns(UserWarning, match="read with decimal commas"):
        assert read(path).values.tolist() == [1.234]


def test_a_log_that_is_cut_anywhere_gives_no_wrong_number(path):
    write(path, [{"note": 'a\n"\N{EURO SIGN}', "g": 12.5, "end": "\N{EURO SIGN},"}] * 2, ["g"])
    whole = path.read_bytes()
    for end in range(whole.index(b"\r\n") + 2, len(whole)):
        path.write_bytes(whole[:end])
        with warnings.catch_warnings(action="ignore"):
            before = read(path, "f", ["g"]).outputs
            write(path, [{"g": 12.5}], ["g"])
            after = read(path, "f", ["g"]).outputs
        assert len(after) == len(before) + 1
        assert all(named["g"] == 12.5 for named in before + after)
        path.read_text(encoding="utf-8")


def test_a_stray_quotation_mark_costs_no_rows(path):
    path.write_text(text := 'n,value,error\n1,1,"oops\n2,2,\n3,3,\n')
    for use in ("log", "known"):
        with pytest.raises(ValueError, match=r"Line 2 .* quotation mark that is never closed"):
            Optimizer(N, **{use: path})
    assert path.read_text() == text


@contextmanager
def locked(path, is_locked=lambda: True):
    """Refuse to open the file, as Windows does while a spreadsheet has it."""
    real = Path.open

    def open_unless_locked(self, *args, **options):
        if self == path and is_locked():
            raise PermissionError(13, "Permission denied")
        return real(self, *args, **options)

    with (
        mock.patch.object(Path, "open", open_unless_locked),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        yield caught


@pytest.mark.parametrize("ending", [None, ZeroDivisionError, KeyboardInterrupt])
def test_rows_are_written_at_the_end_of_a_run(ending, path):
    seen = []

    def callback(so_far):
        seen.append(so_far.nfev)
        if len(seen) == 3 and ending:
            raise ending
        return len(seen) == 3

    with locked(path, lambda: 0 < len(seen) < 3) as caught:
        try:
            minimize(bowl, BOX, "pso", seed=1, log=path, callback=callback)
        except (ZeroDivisionError, KeyboardInterrupt) as error:
            seen.append(error.partial_result.nfev)
    assert (count_rows(path), len(caught)) == (seen[-1], 1)


def test_waiting_rows_keep_their_order_and_new_outputs(path):
    optimizer = Optimizer(N, objective="f", log=path)
    told = [{"f": n, f"o{n % 3}": n} for n in range(300)]
    with locked(path, lambda: 0 < n < 299):
        for n, named in enumerate(told):
            optimizer.tell(named, {"n": n})
    assert read(path, "f").outputs == told


def test_lost_rows_are_counted(path):
    with pytest.warns(UserWarning, match="Cannot write the log") as caught, full_disk():
        minimize(sum, [(0, 1)], max_evals=300, seed=1, log=path)
    assert f"It has lost {300 - count_rows(path)} rows." in str(caught[-1].message)
    assert path.read_bytes().endswith(b",\r\n")


def test_waiting_rows_take_bounded_memory(path, monkeypatch):
    monkeypatch.setattr(log_module, "MAX_WAITING_BYTES", 5000)
    optimizer = Optimizer(N, log=path)
    with locked(path):
        optimizer.tell(range(100), [{"n": n} for n in range(100)])
    with pytest.warns(UserWarning, match="So far it lacks") as caught:
        optimizer.save(path.with_name("run.ckpt"))
    assert 0 < count_rows(path) < 20
    assert f"lacks {100 - count_rows(path)} rows" in str(caught[0].message)
    with pytest.warns(UserWarning, match="It has lost"):
        del optimizer


@pytest.mark.parametrize("last_step", [lambda o: o.done, lambda o: o.result, None])
def test_an_optimizer_writes_its_rows_in_the_end(last_step, path):
    optimizer = Optimizer(BOX, "pso", max_evals=60, seed=1, log=path)
    with locked(path) as caught:
        finish(optimizer, bowl)
    assert "So far it lacks 60 rows" in str(caught[-1].message)
    if last_step:
        last_step(optimizer)
    else:
        del optimizer
        gc.collect()
    assert count_rows(path) == 60
