"""`gravitate suggest` changes nothing in a sheet but the rows that it adds."""

import fcntl
import os
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.styles import Font

from gravitate._cli.campaign import Campaign

FLAGS = "--var dose=0:2:0.25 --var solvent=water,öl --objective yield:max --exact --seed 1"
ROWS = [
    ["run", "Dose (g)", "solvent", "note", "yield"],
    ["1", "0.25", "water", "a b", "12.5"],
    ["2", "1.5", "Öl", "", "40.25"],
    ["3", "2", "water", "", "Failed"],
    ["4", "1", "öl", "", ""],
]


def written(separator=",", mark=".", end="\n", last=True, head=""):
    text = end.join(separator.join(row).replace(".", mark) for row in ROWS)
    return head + text + end * last


@pytest.mark.parametrize(
    ("text", "codec", "separator", "mark", "end"),
    [
        (written(), "utf-8", ",", ".", "\n"),
        (written(last=False, end="\r\n"), "utf-8-sig", ",", ".", "\r\n"),
        (
            written(";", ",", "\r\n", head="Trials of May;;;;\r\n;;;;\r\n"),
            "cp1252",
            ";",
            ",",
            "\r\n",
        ),
        (written(";", head="sep=;\n"), "utf-8", ";", ".", "\n"),
        (written("\t", ",", "\r"), "utf-16", "\t", ",", "\r"),
        ("\ufeff" + written("\t"), "utf-16-be", "\t", ".", "\n"),
    ],
)
def test_rows_are_added_in_the_files_own_form(cli, text, codec, separator, mark, end):
    Path("lab.csv").write_bytes(text.encode(codec))
    Path("lab.csv").chmod(0o640)
    found = cli(f"suggest lab.csv {FLAGS} -n 3 --json").json
    assert (found["x"], found["fun"]) == ({"dose": 1.5, "solvent": "öl"}, 40.25)
    assert (found["nfev"], found["nfail"], len(found["suggestions"])) == (3, 1, 3)
    points = (each["x"] for each in found["suggestions"])
    rows = (["", f"{x['dose']:g}".replace(".", mark), x["solvent"], "", ""] for x in points)
    added = "".join(separator.join(row) + end for row in rows)
    assert Path("lab.csv").read_bytes() == (text.removesuffix(end) + end + added).encode(codec)
    assert (os.listdir(), Path("lab.csv").stat().st_mode & 0o777) == (["lab.csv"], 0o640)


@pytest.mark.parametrize("name", ["lab.csv", "lab.xlsx"])
def test_a_new_sheet_keeps_text_as_text_and_reads_back(cli, name):
    line = f"suggest {name} --var kind==1+1,<b>&,-a --var n=1:2:int --when n:kind=-a --exact --json"
    assert len(cli(f"{line} --objective =y -n 3").json["suggestions"]) == 3
    last = cli(f"{line} --objective =y -n 3").json
    assert len(last["suggestions"]) == 1
    assert "Every setting" in last["message"]
    if name == "lab.csv":
        assert {*Path(name).read_text().split()} == {
            "kind,n,'=y",
            "'=1+1,,",
            "<b>&,,",
            "'-a,1,",
            "'-a,2,",
        }
    else:
        cells = [cell for row in openpyxl.load_workbook(name).active for cell in row if cell.value]
        assert {(cell.value, cell.data_type) for cell in cells} >= {
            ("=1+1", "s"),
            ("=y", "s"),
            (2, "n"),
        }


def workbook(ready_rows=0):
    book = openpyxl.Workbook()
    book.active.title, page = "Notes", book.create_sheet("Data")
    book["Notes"]["A1"] = "=SUM(Data!E:E)"
    page.append(["run", "dose", "solvent", "mass", "yield"])
    for k, (dose, solvent, value) in enumerate([(0.25, "water", 12.5), (1.5, "öl", 40.25)], 1):
        page.append([k, dose, solvent, None, value])
        page.cell(k + 1, 2).font = Font(italic=True)
    for row in range(4, 4 + ready_rows):
        page.append([row - 1, None, None, None, f"=100*D{row}/B{row}"])
    page.append(["Mean", None, None, None, "=AVERAGE(E2:E3)"])
    (chart := BarChart()).add_data(Reference(page, 5, 2, 5, 3))
    page.add_chart(chart, "H2")
    book.save("lab.xlsx")


def parts():
    with zipfile.ZipFile("lab.xlsx") as file:
        return {name: file.read(name) for name in file.namelist()}


def test_a_workbook_keeps_its_other_parts_and_its_formulas(cli):
    workbook(ready_rows=2)
    before = parts()
    found = cli(f"suggest lab.xlsx {FLAGS} -n 3 --json").json
    after = parts()
    assert [name for name in before if after[name] != before[name]] == ["xl/worksheets/sheet2.xml"]
    assert [*after] == [*before]
    assert any("chart" in name for name in after)
    first, second, third = ([*each["x"].values()] for each in found["suggestions"])
    page = openpyxl.load_workbook("lab.xlsx")["Data"]
    assert [[*row] for row in page.iter_rows(4, values_only=True)] == [
        [3, *first, None, "=100*D4/B4"],
        [4, *second, None, "=100*D5/B5"],
        ["Mean", None, None, None, "=AVERAGE(E2:E3)"],
        [None, *third, None, None],
    ]
    assert page["B7"].font.italic
    assert "Pending: 3" in cli(f"suggest lab.xlsx {FLAGS} -n 0").out


def test_a_percentage_gets_a_notice(cli):
    workbook()
    book = openpyxl.load_workbook("lab.xlsx")
    book["Data"]["E3"].number_format, book["Data"]["B2"].number_format = "0.0%", '0.0"%"'
    book.save("lab.xlsx")
    (notice,) = cli(f"suggest lab.xlsx {FLAGS} -n 0").err.splitlines()
    assert "E3 of lab.xlsx, under yield, shows 4025%, which is read as 40.25" in notice


def test_a_damaged_sheet_of_a_workbook(cli):
    workbook()
    saved = parts()
    with zipfile.ZipFile("lab.xlsx", "w") as file:
        for name, content in saved.items():
            file.writestr(name, content.replace(b"</row>", b"</wor>"))
    assert cli(f"suggest lab.xlsx {FLAGS}").refused("is damaged")


def test_a_formula_counts_once_its_readings_are_in(cli):
    """A spreadsheet program saves each formula's value, which is 0 for a blank reading."""
    workbook(ready_rows=2)
    cli(f"suggest lab.xlsx {FLAGS} -n 2")
    saved = parts()
    xml = saved["xl/worksheets/sheet2.xml"].decode().replace("B4</f>", "B4</f><v>0</v>")
    xml = xml.replace('<c r="E5"', '<c r="D5"><v>1</v></c><c r="E5"')

    def read_with(xml):
        with zipfile.ZipFile("lab.xlsx", "w") as file:
            for name, content in (saved | {"xl/worksheets/sheet2.xml": xml}).items():
                file.writestr(name, content)
        return cli(f"suggest lab.xlsx {FLAGS} -n 0 --json")

    assert "E5 of lab.xlsx, under yield, has a formula with no saved value" in read_with(xml).err
    found = read_with(xml.replace("B5</f>", "B5</f><v>77</v>")).json
    assert (found["nfev"], found["fun"]) == (3, 77)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("solvent", "solvnt", "no column solvent in row 1, which has run, Dose (g), solvnt"),
        ("note", "yield", "columns D and E"),
        ("40.25", "spilt", "Cell E3 of lab.csv, under yield, has 'spilt'"),
        ("1.5", "1.5 g", "Cell B3 of lab.csv, under Dose (g), has '1.5 g', but needs a number"),
        ("40.25", "40,25", "Row 3 of lab.csv has more cells than the header"),
        ("1.5", "", "Cell B3 of lab.csv, under Dose (g), is empty"),
        ("Öl", "oil", "has 'oil', but needs one of water, öl"),
    ],
)
def test_a_bad_cell_is_named_and_the_sheet_is_left(cli, old, new, said):
    Path("lab.csv").write_text(text := written().replace(old, new), encoding="utf-8")
    assert cli(f"suggest lab.csv {FLAGS}").refused(said)
    assert Path("lab.csv").read_text(encoding="utf-8") == text


@pytest.mark.parametrize(
    ("old", "new", "said", "count"),
    [
        ("0.25", "7", "B2 of lab.csv, under Dose (g), is out of range", 2),
        ("0.25", "0.3", "is between two steps, and counts as 0.25", 3),
        ("12.5", "n/a", "E2 of lab.csv, under yield, has no number", 2),
        ("2,water", "0.25,water", "Row 4 has the settings of row 2", 2),
        ("yield\n", "yield\n,g,,,%\n", "taken for a remark", 3),
    ],
)
def test_a_doubtful_cell_gets_a_notice(cli, old, new, said, count):
    Path("lab.csv").write_text(written().replace(old, new, 1), encoding="utf-8")
    found = cli(f"suggest lab.csv {FLAGS} --json")
    assert said in found.err
    assert found.json["nfev"] == count


def test_a_sheet_that_is_in_use_is_left(cli, monkeypatch):
    (sheet := Path("lab.csv")).write_text(written(), encoding="utf-8")
    for lock in map(Path, ("~$lab.csv", ".~lock.lab.csv#")):
        lock.touch()
        assert cli(f"suggest lab.csv {FLAGS}").refused("open in another program")
        assert cli(f"suggest lab.csv {FLAGS} -n 0").status == 0
        lock.unlink()
    with sheet.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert cli(f"suggest lab.csv {FLAGS}").refused("open in another program")
    assert sheet.read_text(encoding="utf-8") == written()
    suggest = Campaign.suggest
    monkeypatch.setattr(Campaign, "suggest", lambda *a: sheet.write_text("new") and suggest(*a))
    assert cli(f"suggest lab.csv {FLAGS}").refused("has changed")
    assert (sheet.read_text(), os.listdir()) == ("new", ["lab.csv"])
