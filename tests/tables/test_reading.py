"""Formats, and cells that could be misread in silence."""

import bz2
import csv
import io
import unicodedata
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy import io as matlab
from scipy import sparse

from gravitate._files.tables.dataset import read_dataset
from gravitate._files.tables.table import Kind
from gravitate._files.tables.writing import write_table

pytestmark = pytest.mark.usefixtures("cli")
N = 30
X = np.random.default_rng(0).normal(size=(N, 3)).round(2).clip(0)
LABELS = ["yes", "no"] * (N // 2)


def read(content, encoding="utf-8", **options):
    Path("t").write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return read_dataset(Path("t"), **options)


def table(header=True, **columns):
    columns = {**columns, "x": X[:, 0], "y": columns.pop("y", LABELS)}
    columns["y"] = columns.pop("y")
    text = io.StringIO()
    rows = zip(*(np.resize(np.array(cells, object), N) for cells in columns.values()), strict=True)
    csv.writer(text).writerows([*[columns] * header, *rows])
    return text.getvalue()


def mat(**variables):
    matlab.savemat(file := io.BytesIO(), variables)
    return file.getvalue()


SIGNS = np.resize([1, -1], N)
ROWS = [*zip(X.tolist(), SIGNS.tolist(), strict=True)]
ARFF = """% c
@RELATION r
@attribute 'a b'\treal
@attribute b integer [0,9]
@attribute c numeric
@attribute y{-1, 1} % c
@data
"""
LIBSVM = "".join(
    f"{y:+} {' '.join(f'{k}:{v}' for k, v in enumerate(x, 1) if v)}\n" for x, y in ROWS
)
FORMATS = {
    "ARFF": ARFF + "".join(f"{a},{b} {c}, '{y}', {{2}} % c\r\n" for (a, b, c), y in ROWS),
    "sparse ARFF": ARFF
    + "".join(
        f"{{{', '.join(f'{k} {v}' for k, v in enumerate([*x, y]) if v > 0)}}}\n" for x, y in ROWS
    ),
    "LIBSVM": LIBSVM,
    "packed LIBSVM": bz2.compress(("# c\n" + LIBSVM).encode("utf-16")),
    "MATLAB": mat(data=X, label=SIGNS, note="text", scale=2),
    "MATLAB, sparse and turned": mat(X=sparse.csc_matrix(X.T), Y=SIGNS.astype(str).astype(object)),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_table(name):
    data = read(FORMATS[name])
    assert (data.X.tolist(), data.y.tolist()) == (X.tolist(), SIGNS.astype(str).tolist())


def test_a_mat_file_in_doubt_lists_what_it_holds():
    with pytest.raises(ValueError, match=r"but has X \(30 x 3\), a .*, b .*'-v7'"):
        read(mat(X=X, a=SIGNS, b=SIGNS))


def test_what_arff_declares_holds():
    head = "@attribute d date 'dd/MM/yy'\n@attribute n {8,4}\n@attribute y {NA,b}\n@data\n"
    data = read(head + "02/01/70,8,NA\n03/01/70,4,b\n" * 5)
    assert (data.X[:2].tolist(), data.categorical.tolist()) == ([[1, 1], [2, 0]], [False, True])
    assert set(data.y) == {"NA", "b"}


COUNT = np.arange(N)
SERIALS = [*(100_000 + COUNT[:27] * 7919 % 5000), 100_000, 100_000, 100_000]


@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [
        ("sealed", ["x", ""], [1, 0]),
        ("depth_mm", 100 + COUNT, [100, 101]),
        ("a", COUNT**2, [0, 1]),
        ("a", [f"{n},5 kg" for n in COUNT], [0.5, 1.5]),
        ("a", [f"{n}°C" for n in COUNT], [0, 1]),
        ("a", [f"1970-01-{n + 1:02}" for n in COUNT], [0, 1]),
        (
            "a",
            [
                "1970-02-13",
                "13/2/1970",
                "13 Feb 1970",
                "February 13, 1970",
                "1970年2月13日",
                "25612",
                "1/3/1970 12:00",
            ],
            [43] * 6 + [59.5],
        ),
        ("a", ["2/13/1970", "3/1/1970"], [43, 59]),
        ("a", ["tea", "tea.", "\uff54ea", "café", "cafe\u0301"], [1, 1, 1, 0, 0]),
        ("a", ["p q", "p\xa0q", "p  q\u200b", "r"], [0, 0, 0, 1]),
        ("a", ["1\xa0kg", "2  kg"], [1, 2]),
        ("sample code", SERIALS, None),
        ("n", 1 + COUNT, None),
    ],
)
def test_what_a_column_is_taken_for(name, cells, values):
    data = read(table(**{name: cells}))
    if values is None:
        assert data.names == ["x"]
        assert read(table(**{name: cells}), keep=[name], drop=["X"]).names == [name]
    else:
        assert data.X[: len(values), 0].tolist() == values


def test_without_names_only_a_first_column_is_a_code():
    assert read(table(False, a=SERIALS)).names == ["column 2"]
    assert len(read(table(False, a=X[:, 1], b=SERIALS, c=COUNT)).names) == 4


@pytest.mark.parametrize(
    ("cells", "classes", "notice"),
    [
        (["1.1", "1.10", "01", "001"], {"1.1", "1.10", "01", "001"}, None),
        (["1", "+1", "1.0", "-1", "-1.000e+00"], {"1", "-1"}, None),
        (["tea", "tea", "tea.", "café", "café", "cafe\u0301"], {"tea", "café"}, "are merged"),
        (["hid", "hId"], {"hid", "hId"}, "letter case"),
        (["2024-03-09", "9 Mar 2024", "2024-03-10"], {"2024-03-09", "2024-03-10"}, None),
        (["x", ""], {"x", "blank"}, "blanks"),
    ],
)
def test_labels(cells, classes, notice):
    data = read(table(y=cells))
    assert set(data.y) == classes
    assert [notice in each for each in data.notices] == [True] * bool(notice)


def test_few_numbers_stay_classes_unless_a_regression_is_asked_for():
    assert read(table(y=[1, 2, 3])).y[0] == "1"
    assert read(table(y=[1, 2, 3]), regression=True).y[0] == 1
    assert read(table(y=COUNT / 2)).y[1] == 0.5


def test_codes_are_text_and_measurements_with_a_word_are_refused():
    data = read(table(boat=[*range(12), "C", "D", "13 15"]))
    assert data.features[0].kind is Kind.CATEGORY
    assert "first 'C' on line 14, so it is text" in data.notices[-1]
    for word, count in (("<0.5", 20), ("n.d.", 9), ("lost", 1)):
        cells = [*(COUNT[count:] + 0.5), *[word] * count]
        with pytest.raises(ValueError, match=f"line {32 - count} has '{word}' in column 'a'"):
            read(table(a=cells))
        assert read(table(a=cells), drop=["a"]).names == ["x"]


def test_rows_with_many_gaps_are_data():
    head, *rows = table(site=["n", "s"], **dict.fromkeys("abcdefgh", X[:, 1])).splitlines()
    bare = "n" + "," * 10 + "no"
    data = read("\n".join([head, bare, *rows, bare, bare, "Source: us" + "," * 10]))
    assert len(data.y) == N + 3


@pytest.mark.parametrize(
    ("encoding", "words"), [("cp1251", ["да", "нет"]), ("gbk", ["男", "女性"])]
)
def test_other_code_pages_need_their_name(encoding, words):
    assert "give --encoding" in read(table(y=words), encoding).notices[0]
    assert set(read_dataset(Path("t"), encoding=encoding).y) == set(words)


@pytest.mark.parametrize(
    ("encoding", "words"), [("utf-8", ["✓", "±²"]), ("cp1252", ["1\xa0234\xa0€ net", "±²"])]
)
def test_symbols_do_not_hide_the_encoding(encoding, words):
    assert set(read(table(y=words), encoding).y) == set(words)


def test_a_name_matches_in_any_unicode_form():
    name = unicodedata.normalize("NFD", "é")
    assert read(table(**{name: ["p", "q"]}), target="\xc9").target.name == name


def written(content, path):
    data = read(content)
    write_table(data.features, data.target, True, Path(path))
    return Path(path).read_bytes()


def test_out_has_each_cell_as_it_was_read():
    cells = {
        "a": ["00047", "NA", "9"],
        "b": ["44%", "$1,200.50"],
        "c": ["6.10", ""],
        "d": ["-", "p  q"],
    }
    assert written(table(**cells, y=["01", "02"]), "r.csv").decode() == table(
        **cells, y=["01", "02"]
    )
    commas = table(a=["1.234,50", "0,5"], b=["=p", "q"])
    assert written(commas, "r.csv").splitlines()[1].startswith(b"1234.50,'=p,")
    book = openpyxl.Workbook()
    rows = [[datetime(2024, 3, 1 + n % 9), n % 4, n / 7, f"00{n % 3}", n % 2] for n in range(N)]
    for row in [list("abcde"), *rows]:
        book.active.append(row)
    book.save("t.xlsx")
    written(Path("t.xlsx").read_bytes(), "r.xlsx")
    found = list(openpyxl.load_workbook("r.xlsx").active.values)[1:]
    assert [[*row[:2], round(row[2], 9), *row[3:]] for row in found] == [
        [*row[:2], round(row[2], 9), *row[3:]] for row in rows
    ]


@pytest.mark.parametrize(
    ("name", "target", "shape", "classes"),
    [
        ("ecoli.arff", None, (336, 7), 8),
        ("labor.arff", None, (57, 16), 2),
        ("vowel.arff", None, (990, 13), 11),
        ("autompg.arff", None, (398, 7), None),
        ("wine.arff", "Red", (187, 6), None),
        ("medical-train.arff", "Class-4-753_0", (333, 931), 2),
        ("heart_scale", None, (270, 13), 2),
        ("diabetes", "1", (768, 8), 2),
        ("colon.mat", None, (62, 2000), 2),
        ("titanic3.xlsx", "survived", (1309, 10), 2),
        ("breast-cancer-wisconsin.data", None, (699, 9), 2),
    ],
)
def test_public_files(data_dir, name, target, shape, classes):
    data = read_dataset(data_dir.parent / "tables" / "public" / name, target)
    assert (data.X.shape, None if data.y.dtype.kind == "f" else len(set(data.y))) == (
        shape,
        classes,
    )


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1970-01-02 06:00", "1/2/1970 12:00"], [1.25, 1.5]),
        (["1 year", "2 years"], [1, 2]),
        (["USD 7", "USD 8.50"], [7, 8.5]),
        (["7 mL/min/1.73m2", "8 mL/min/1.73m2"], [7, 8]),
        (["12:00", "36:00"], [0.5, 1.5]),
        (["00-01-03", "00-01-12"], [10959, 10968]),
        (["1970. 01. 03.", "Feb-00", "02/1970", "Sat Jan 03 00:00:00 UTC 1970"], [2, 10988, 31, 2]),
        (["21.01.1970", "01/21/1970", "02.01.1970"], [20, 20, 1]),
        (["1.4.11", "1.4.12"], [0, 1]),
        ([*"012345", ">5", ">5"], [0, 1, 2, 3, 4, 5, 6]),
    ],
)
def test_more_spellings(cells, values):
    assert read(table(a=cells)).X[: len(values), 0].tolist() == values


def test_a_first_row_with_text_is_no_header():
    with pytest.raises(ValueError, match=r"line 2 has '<0.5' in column 'lead'"):
        read(table(lead=["<0.5", *COUNT[1:] / 4]))
    assert len(read(table(lead=["<0.5", *COUNT[1:] / 4]), keep=["lead"]).y) == N


def test_times_between_bars_are_not_libsvm():
    rows = (f"2024-03-01 10:{10 + n}|{n % 7}|{'ab'[n % 2]}\n" for n in range(N))
    assert read("when|x|y\n" + "".join(rows)).names == ["when", "x"]


def test_units_do_not_make_spaces_the_delimiter():
    assert read("load,len,y\n" + "5 kg,1 cm,a\n6 kg,2 cm,b\n" * 9).names == ["load", "len"]


@pytest.mark.parametrize(
    ("ending", "rows"),
    [
        ("Mean,2,4\nSD,1,3", 20),
        ("Total 2023,40,190\nN,20,20", 20),
        (",40,190", 20),
        ("Max,1,3", 21),
    ],
)
def test_closing_totals(ending, rows):
    body = "".join(f"{'ns'[n % 2]},{1 + n % 2 * 2},{n}\n" for n in range(20))
    assert len(read(f"site,a,y\n{body}{ending}\n").y) == rows


def test_a_mat_file_with_a_vector_for_each_side():
    assert read(mat(X=X.T, y=SIGNS, wl=[1, 2, 3])).X.tolist() == X.tolist()
    assert read(mat(X=X, a=SIGNS, b=COUNT), target="b").y[-1] == N - 1
