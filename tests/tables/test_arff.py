"""How the rows of an ARFF file are split, and what is a gap in them."""

from pathlib import Path

import numpy as np
import pytest

from gravitate._files.tables.arff import read_arff
from gravitate._files.tables.dataset import read_dataset


def arff(types, rows):
    head = "".join(f"@attribute a{k} {kind}\n" for k, kind in enumerate(types))
    return f"{head}@data\n" + "\n".join(rows)


def cells(row, types=("real", "real", "string")):
    return [column.cells[0] for column in read_arff(Path("t"), arff(types, [row])).columns]


@pytest.fixture
def read(tmp_path):
    def read(types, rows):
        (tmp_path / "t").write_text(arff(types, rows * 4))
        return read_dataset(tmp_path / "t", folds=2)

    return read


@pytest.mark.parametrize(
    "row",
    [
        *("1,,2,b", ",1,2,,,b,", "1 , ,\t2 b", "1,,'2',,\"b\"", "1,2,b{3} % it's", r"1 2 '\142'"),
        *("{0 1,,1 2,,2 b}", "{0,1 1,2 2,'b'},{3}", "{ 0\t1 , 1 2 , 2 b , }"),
    ],
)
def test_any_commas_and_spaces_part_values(row):
    assert cells(row) == ["1", "2", "b"]


def test_an_empty_value_that_the_row_needs_is_a_gap():
    assert cells("1,,b") == cells("1, ,'b'") == ["1", "?", "b"]


def test_quoted_text_is_whole():
    assert cells(r"1,2,'a,, {2} % \'b\''")[2] == "a,, {2} % 'b'"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,2", "does not hold the 3 values"),
        ("1,2,b,c", "does not hold the 3 values"),
        ("1,2,'b", "has a quotation mark that is not closed"),
        ("{0 1, 2}", "is not a sparse row"),
        ("{0 1, 3 b}", "has the index 3, and not one from 0 to 2"),
        ("{0 1, 0 2}", "has the index 0 twice"),
    ],
)
def test_bad_rows(row, cause):
    with pytest.raises(ValueError, match=f"line 5 {cause}"):
        cells(row)


@pytest.mark.parametrize("kind", ["{'?',R}", "string"])
@pytest.mark.parametrize("form", ["{},{}", "{{0 {}, 1 {}}}"])
def test_only_a_bare_question_mark_is_a_gap(read, kind, form):
    pairs = [("'?'", "R"), ("R", '"?"'), ("?", "R"), ("R", "?")]
    data = read([kind, kind], [form.format(*pair) for pair in pairs])
    np.testing.assert_equal(data.X[:3, 0], [0, 1, np.nan])
    assert data.y.tolist() == ["R", "?", "R"] * 4


def test_an_undeclared_question_mark_is_a_gap_with_a_notice(read):
    data = read(["{A,R}", "{a,b}"], ["'?',a", "A,b", "R,a"])
    np.testing.assert_equal(data.X[:3, 0], [np.nan, 0, 1])
    assert "does not declare the quoted '?'" in data.notices[0]


def test_what_a_sparse_row_omits(read):
    data = read(["{'?',R}", "date d/M/yyyy", "{a,b}"], ["{}", "{0 R, 1 3/1/1970, 2 b}"])
    assert data.X[:2].tolist() == [[0, 0], [1, 2]]


LONG = 400_000


def test_long_rows_take_linear_time():
    assert cells("1,2," + "b" * LONG)[2] == "b" * LONG
    assert cells("{0 1" + "," * LONG + "2 b}") == ["1", "0", "b"]
    with pytest.raises(ValueError, match="not closed"):
        cells("1,2,'" + r"\'" * LONG + "%")


def test_a_long_name_takes_linear_time(tmp_path):
    text = arff(["real", "{a,b}"], [f"{n * n},{'ab'[n % 2]}" for n in range(8)])
    (tmp_path / "t").write_text(text.replace("a0", "(" * LONG))
    assert read_dataset(tmp_path / "t", folds=2).names == ["(" * LONG]
