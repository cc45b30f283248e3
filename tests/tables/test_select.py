import csv
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gravitate._files.cells import parse_number
from gravitate._files.tables.dataset import read_dataset

pytestmark = pytest.mark.usefixtures("cli")


def make_frame(rows=60):
    rng = np.random.default_rng(0)
    sick = np.arange(rows) % 2
    frame = pd.DataFrame(
        {
            "größe": (1500 + 400 * sick + 99 * rng.normal(size=rows)).round(2),
            "noise": rng.normal(size=rows).round(3),
            "city": rng.choice(["Köln", "Bonn", "Zürich"], rows),
            "count": rng.integers(0, 9, rows),
            "Class": np.where(sick, "yes", "no"),
        }
    )
    frame.loc[[0, 7], "noise"] = np.nan
    return frame


FRAME = make_frame()
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")


def saved(content, name="t.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def check(data, names=True):
    expected = FRAME.iloc[:, :-1]
    assert data.names == (list(expected) if names else [f"column {n}" for n in range(1, 5)])
    codes = expected.assign(city=pd.factorize(expected.city, sort=True)[0])
    np.testing.assert_array_equal(data.X, codes)
    assert list(data.y) == list(FRAME.Class)


def as_text(frame=FRAME, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


VARIANTS = {
    "tabs": as_text(sep="\t"),
    "semicolons": as_text(sep=";", decimal=","),
    "quoted commas": as_text(decimal=","),
    "spaces": FRAME.to_string(index=False),
    "padded": CLEAN.replace(",", " , "),
    "all quoted": as_text(quoting=csv.QUOTE_ALL),
    "thousands": as_text(FRAME.assign(größe=FRAME["größe"].map("{:,}".format))),
    "question marks": as_text(na_rep="?"),
    "NA": as_text(na_rep="NA"),
    "title": "Survey, spring\n\nExported today\n" + CLEAN,
    "padded title": "Survey;;;;\n;;;;\n" + as_text(sep=";", decimal=",") + ";;;;\nSource: us;;;;\n",
    "hint": "sep=;\n" + as_text(sep=";"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "pandas index": as_text(index=True),
    "shuffled index": as_text(FRAME.set_axis(np.arange(60) * 37 % 101), index=True),
    "NumPy header": "# " + as_text(sep=" ", na_rep="nan"),
    "units": CLEAN.replace("Class\n", "Class\ncm,cm,-,-,-\n"),
    "a year as title": "2024,,,,\n" + CLEAN,
    "R row names": as_text(index=True, index_label=False),
    "ids and constants": as_text(
        FRAME.assign(id=[f"P{n}" for n in range(60)], k=1)[["id", "k", *FRAME]]
    ),
    "no label": CLEAN + "1,2,Bonn,3,\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "totals": CLEAN + "Total,3.5,,200,\nAverage:,0.1,,4,yes\n",
    "padding": CLEAN + "\0" * 99,
    "old Mac": CLEAN.replace("\n", "\r"),
    **{
        e: CLEAN.replace("\n", "\r\n").encode(e)
        for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_as_people_save_it(variant):
    check(read_dataset(saved(VARIANTS[variant])))


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"sep": " ", "decimal": ",", "na_rep": "?"}]
)
@pytest.mark.parametrize("title", ["", "My data\n"])
def test_no_header(options, title):
    check(read_dataset(saved(title + as_text(header=False, **options))), names=False)


def test_headers_that_are_not_text_above_numbers():
    for frame in (
        FRAME[["city", "Class"]],
        FRAME[["noise", "größe", "count"]]
        .set_axis(range(3), axis=1)
        .replace({2: {n: n % 2 for n in range(9)}}),
    ):
        data = read_dataset(saved(as_text(frame)))
        assert (len(data.y), data.target.name) == (60, str(frame.columns[-1]))


def test_workbooks():
    with pd.ExcelWriter("t.xlsx") as writer:
        pd.DataFrame({"Notes": ["See the next sheet"]}).to_excel(writer, sheet_name="About")
        FRAME.to_excel(writer, sheet_name="Data", index=False, startrow=2, startcol=1)
        writer.sheets["Data"]["A1"] = "Survey"
    check(read_dataset(Path("t.xlsx")))
    with pd.ExcelWriter("t.xlsx", mode="a") as writer:
        FRAME.to_excel(writer, sheet_name="More", index=False)
    with pytest.raises(ValueError, match="Data, More: choose one with --sheet"):
        read_dataset(Path("t.xlsx"))
    check(read_dataset(Path("t.xlsx"), sheet="More"))


@given(st.floats(-1e12, 1e12))
def test_numbers_with_either_decimal_mark(value):
    text = f"{value:,}"
    assert parse_number(text, ".") == parse_number(text.translate({44: ".", 46: ","}), ",") == value


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (as_text(FRAME.assign(Class="yes")), "", "only one class"),
        (CLEAN, "--target noise --scoring f1", "does not hold classes"),
        (CLEAN, "--scoring r2", "holds no numbers"),
        (CLEAN, "--scoring acuracy", "did you mean accuracy"),
        (CLEAN, "--scoring neg_log_loss", "needs probabilities"),
        (CLEAN, "--drop Class", "cannot be the target and also be dropped"),
        (CLEAN, "--keep cty", "did you mean city"),
        (CLEAN, "--groups city", "only 3 groups for 5 folds"),
        (CLEAN, "--groups noise", "Line 2 has no noise"),
        (CLEAN.replace("Bonn", "Bo\0nn", 1), "", "NUL character on line"),
        (gzip.compress(CLEAN.encode())[:-99], "", "cut short"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "", "'-v7'"),
        ("1 1:2 3:4\n" * 9 + "0 3:1 2:1\n", "", "line 10 is not in LIBSVM's form"),
        ("@relation r\n@attribute a {x}\n@attribute b real\n@data\ny,1", "", "line 5 has 'y'"),
        ("@relation r\n@attribute a real\n@attribute b real\n@data\n1", "", "line 5 does not"),
        ("1 1:1 2000000:1\n0 1:2\n", "", "more than 1,000,000 columns"),
        (CLEAN, "--target clas", "did you mean Class"),
        (CLEAN + "1,2,Bonn,3,4,yes\n", "", "line 62 has 6 cells"),
        (CLEAN + "12 kg,2,Bonn,3,yes\n", "", "line 62 has '12 kg'"),
        (CLEAN.replace("Class\n", "Class\nabout 12,,Bonn,3,yes\n"), "", "line 2 has 'about 12'"),
        (CLEAN.encode() + b"1,2,K\xf6ln,3,yes\n", "", "not UTF-8"),
        (CLEAN.replace(",yes", ',"yes', 1), "", "stray quotation mark (on line 3)"),
        ("rent;y\n" + "762;p\n2.175;q\n" * 9, "", "give --decimal"),
        ("a b c y\n" + "1 2 p\n3 4 q\n" * 9, "", "header has 4 cells"),
        (CLEAN + "1e999,2,Bonn,3,yes\n", "", "line 62"),
        ("a;y\n" + "1,234;p\n2,345;q\n" * 9, "", "give --decimal"),
        ("a,y\n" + "1,p\n" * 5_100_000, "", "more than 5,000,000 rows"),
        ("a,y\n" + "1,p\n1,q\n" * 9, "", "no usable features"),
        ("", "", "is empty"),
        (b"\x89PNG\0\0\1", "", "not"),
        (b"PK\3\4junk", "", "damaged"),
        (CLEAN, "--out t.csv", "overwrite"),
        (CLEAN, "--out r.pdf", ".xlsx"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_what_cannot_be_used_is_named(cli, content, flags, cause):
    assert cli(f"select {saved(content)} {flags}").refused(cause)


def test_select(cli):
    saved(as_text(FRAME[["Class", *FRAME.columns[:-1]]].rename(columns={"größe": "=size"})))
    line = "select t.csv --target class --max-evals 8 --seed 1"
    found = cli(f"{line} --json --out r.csv")
    assert found.err.startswith(
        "Read t.csv (UTF-8, comma-separated, header on line 1): 60 rows, 4 features"
    )
    assert (found.json["rows"], found.json["times_kept"]["=size"]) == (60, 5)
    assert found.json["accuracy"] == pytest.approx(np.mean(found.json["fold_accuracies"]))
    assert found.json["accuracy"] > 0.85
    assert list(pd.read_csv("r.csv")) == ["'=size", *found.json["features"][1:], "Class"]
    assert f"{found.json['accuracy']:.1%}" in cli(f"{line} --out r.xlsx").out
    cell = openpyxl.load_workbook("r.xlsx").active["A1"]
    assert (cell.value, cell.data_type) == ("=size", "s")


@pytest.mark.slow
def test_shuffled_labels_score_at_chance(cli):
    """With so many features and so few rows, the search's own score is far above it. One table's
    accuracy has a deviation of 0.06, so the bar is three standard errors of the mean.
    """
    accuracies = []
    for seed in range(8):
        noise = pd.DataFrame(np.random.default_rng(seed).normal(size=(100, 40))).add_prefix("x")
        saved(as_text(noise.assign(y=np.arange(100) % 2)))
        accuracies.append(cli("select t.csv --max-evals 60 --seed 1 --json").json["accuracy"])
    assert np.mean(accuracies) == pytest.approx(0.5, abs=0.064)


@pytest.mark.slow
def test_a_text_column_counts_as_one_feature(cli):
    frame = pd.DataFrame(np.random.default_rng(0).choice(list("abcd"), (60, 6))).add_prefix("c")
    saved(as_text(frame.assign(y=frame.c0 == "a")))
    assert len(cli("select t.csv --max-evals 10 --seed 1 --json").json["features"]) <= 3


def test_numbers_in_a_workbook_need_no_decimal_mark():
    frame = FRAME.assign(größe=[f"{v:.2f}".replace(".", ",") for v in FRAME["größe"]])
    frame.to_excel("t.xlsx", index=False)
    check(read_dataset(Path("t.xlsx")))


QUICK = "--max-evals 12 --seed 1 --workers 1 --folds 3 --json"


def select(cli, frame, flags=""):
    found = cli(f"select {saved(as_text(frame))} {QUICK} {flags}")
    return found.json, found.err


def noise(rows, columns):
    return pd.DataFrame(np.random.default_rng(1).normal(size=(rows, columns)).round(2)).add_prefix(
        "x"
    )


@pytest.mark.slow
def test_unbalanced_and_rare_classes(cli):
    frame = noise(200, 6).assign(y=["faulty"] * 15 + ["sound"] * 185)
    frame.loc[:14, ["x1", "x4"]] += 2
    found, _ = select(cli, frame)
    assert (found["features"], found["majority_share"]) == (["x1", "x4"], 0.925)
    assert found["balanced_accuracy"] > 0.7
    found, said = select(cli, frame[14:60], "--scoring f1")
    assert "fewer rows than the 3 folds, so their scores say little: 'faulty' (1)" in said
    assert (found["scoring"], found["score"]) == ("f1", 0)


@pytest.mark.slow
def test_groups_stay_in_one_fold(cli):
    """Each subject has its own place and a random class, so only a leak can predict that."""
    subjects = noise(24, 3).assign(who=[f"s{n}" for n in range(24)], y=list("ab") * 12)
    frame = subjects.loc[subjects.index.repeat(5)]
    leaky, _ = select(cli, frame, "--max-features 3 --keep who")
    grouped, _ = select(cli, frame, "--max-features 3 --groups who")
    assert leaky["accuracy"] > 0.8 > 0.7 > grouped["accuracy"]
    assert "who" not in grouped["times_kept"]


@pytest.mark.parametrize("flags", ["", "--scoring neg_mean_absolute_error"])
def test_regression(cli, flags):
    frame = noise(80, 5).eval("y = 1e-4 * (x0 + x3 ** 2) + 7")
    found, said = select(cli, frame, flags)
    assert "target 'y' for a regression" in said
    assert (found["features"], found["accuracy"], found["r2"] > 0.7) == (["x0", "x3"], None, True)


@pytest.mark.slow
def test_a_wide_table_is_screened_inside_each_fold(cli):
    frame = noise(60, 2100).assign(y=list("ab") * 30)
    found, said = select(cli, frame)
    assert "sees the 50 features" in said
    assert found["accuracy"] == pytest.approx(0.5, abs=0.17)


def test_a_long_table_is_sampled(cli):
    found, said = select(cli, noise(5001, 6).eval("y = x1 * x2 > 0"), "--sample 150")
    assert "a sample of 150 of the 5,001 rows" in said
    assert (found["rows"], found["features"], found["accuracy"] > 0.8) == (5001, ["x1", "x2"], True)
