"""Sheets as laboratories keep them: with formulas, tables, totals and prepared rows."""

import io
import os
import re
import shutil
import subprocess
import threading
import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.formula import ArrayFormula
from openpyxl.worksheet.table import Table

from gravitate._files.sheets import storage

FLAGS = "--var dose=0.25:9:0.5 --var solvent=water,oil --objective yield:max --exact --seed 1"
NAMES = {
    "mass": "Lab!$D1",
    "masses": "Lab!$D$2:$D$9",
    "factor": "'Raw data'!$E$1",
    "loop": "loop+1",
}
NAMES |= {"twice": "Lab!$D$4*2", "readings": "'Raw data'!$A$1:$B$1048576"}
RAW = "'Raw data'!"
#: The formula of C4, and the value that it shows with 6 in D4, 8 in E4 and nothing in F4.
#: Row 4 is the sample c, which has a reading of 5 on the other sheet. Sample d has none.
MEASURED = {
    "D4*10": 60,
    "A4*4": 9,
    "D4-D4": 0,
    "AVERAGE(D4:F4)": 7,
    "AVERAGE(D4,E4,F4)": 7,
    "SUM(D4:F4)/COUNT(D4:F4)": 7,
    "MAX(D4:F4)": 8,
    "AVERAGE(D4,I4)": 6,
    'AVERAGEIF(D4:F4,">0")-1': 6,
    f"D4*{RAW}$E$1": 12,
    "D4*factor+twice+mass": 30,
    "ROUND(masses*1.5E+1,1)": 90,
    'IF(D4="","",D4*10)': 60,
    "IF(ISBLANK(F4),D4,F4)": 6,
    'IF(F4="x",2,1)*D4': 6,
    'IF(AND(E4="",F4=""),"",AVERAGE(E4:F4))': 8,
    "IF(COUNT(D4:F4)>0,AVERAGE(D4:F4),0)": 7,
    "Runs[[#This Row],[mass '[g']]]*10": 60,
    "AVERAGE(Runs[[#This Row],[mass '[g']]:[third]])": 7,
    f"100-VLOOKUP(G4,{RAW}A:B,2,FALSE)": 95,
    "VLOOKUP(G4,readings,2,0)-5": 0,
    f"100-INDEX({RAW}B:B,MATCH(G4,{RAW}A:A,0))": 95,
    f"D4*SUMIF({RAW}A:A,G4,{RAW}B:B)": 30,
    f'IFERROR(VLOOKUP("c",{RAW}A1:B9,2),"")': 5,
}
UNMEASURED = {
    "F4*10": 0,
    "D4-F4": 6,
    "100-H4": 100,
    "SUM(D4:F4)": 14,
    "AVERAGE(D4,H4)": 3,
    "MAX(F4:F5)+1": 1,
    "MIN(F4,100)": 100,
    f"100-{RAW}B4": 100,
    "100-Hidden!A1": 100,
    "Runs[[#This Row],[third]]+1": 1,
    'IF(F4="",0,F4)': 0,
    "IF(ISNUMBER(F4),F4*factor,-1)": -1,
    "IF(COUNT(D4:F4)<3,0,AVERAGE(D4:F4))": 0,
    "IFERROR(D4/F4,0)": 0,
    f"100-VLOOKUP(J4,{RAW}A:B,2,FALSE)": 100,
    f"100-INDEX({RAW}B:B,MATCH(J4,{RAW}A:A,0))": 100,
    f"IFERROR(VLOOKUP(B4,{RAW}A1:B3,2,0),0)": 0,
    f"SUMIF({RAW}A:A,J4,{RAW}B:B)": 0,
    f"100-INDEX({RAW}B1:B9,4)": 100,
    '100-INDIRECT("F4")': 100,
    "OFFSET(D4,0,2)": 0,
}


def lab():
    book = openpyxl.Workbook()
    (page := book.active).title = "Lab"
    page.append(["dose", "solvent", "yield", "mass [g]", "second", "third", "sample"])
    page.append([0.25, "water", 12.5])
    page.append([1.25, "oil", 40])
    return page


def with_formula(formula):
    book = (page := lab()).parent
    page.append([2.25, "oil", formula, 6, 8, None, "c", "=F4/2", '=IF(F4="","",F4)', "d"])
    page.add_table(Table(displayName="Runs", ref="A1:G4"))
    raw = book.create_sheet("Raw data")
    for row in ["a", 1, None, None, 2], ["b", 3], ["c", 5], ["d"]:
        raw.append(row)
    book.create_sheet("Hidden").sheet_state = "hidden"
    for name, meaning in NAMES.items():
        book.defined_names[name] = DefinedName(name, attr_text=meaning)
    return page


def save(page, *changes, **values):
    """Save the workbook with these values for its formulas, and these changes to its XML."""
    page.parent.save(plain := io.BytesIO())
    for cell, value in values.items():
        changes += ((rf'(?s)(<c r="{cell}"[^>]*><f.*?</f>)<v ?(/>|></v>)', rf"\1<v>{value}</v>"),)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile("lab.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            for pattern, replacement in changes:
                xml = re.sub(pattern, replacement, xml)
            new.writestr(name, xml)


def read(cli, name="lab.xlsx"):
    return cli(f"suggest {name} {FLAGS} -n 0 --json")


def add(cli, count=2):
    """Return the settings that were added, and the sheet."""
    found = cli(f"suggest lab.xlsx {FLAGS} -n {count} --json").json
    settings = [[*each["x"].values()] for each in found["suggestions"]]
    return settings, openpyxl.load_workbook("lab.xlsx")["Lab"]


def settings_in(page, *rows):
    return [[cell.value for cell in page[row][:2]] for row in rows]


@pytest.mark.parametrize("formula", MEASURED)
def test_a_formula_with_its_readings_counts(cli, formula):
    save(with_formula(f"={formula}"), C4=MEASURED[formula], H4=0)
    found = read(cli)
    assert (found.json["nfev"], found.err) == (3, "")


@pytest.mark.parametrize("formula", [*UNMEASURED, "[1]Other!A1", "C4+1", "loop", "Lab:Hidden!D4"])
def test_a_formula_that_lacks_a_reading_is_pending(cli, formula):
    save(with_formula(f"={formula}"), C4=UNMEASURED.get(formula, 1), H4=0)
    found = read(cli)
    assert found.json["nfev"] == 2
    assert "Cell C4 of lab.xlsx" in found.err


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_formulas_as_libreoffice_saves_them(cli, tmp_path):
    cases = MEASURED | UNMEASURED
    for index, formula in enumerate(cases):
        with_formula(f"={formula}").parent.save(f"{index}.xlsx")
    convert = f"soffice -env:UserInstallation={tmp_path.as_uri()}/profile --headless --convert-to"
    subprocess.run([*convert.split(), "xlsx", "--outdir", "saved", *os.listdir()], check=True)
    found = {}
    for index, formula in enumerate(cases):
        page = openpyxl.load_workbook(name := f"saved/{index}.xlsx", data_only=True)["Lab"]
        found[formula] = page["C4"].value, read(cli, name).json["nfev"]
    assert found == {each: (value, 3 if each in MEASURED else 2) for each, value in cases.items()}


def test_a_tables_heading_of_two_lines(cli):
    save(
        with_formula("=Runs[[#This Row],[sec\nond]]"), ('name="second', 'name="sec_x000a_ond'), C4=8
    )
    assert read(cli).json["nfev"] == 3


def test_the_notice_names_the_empty_cell(cli):
    save(with_formula("=100-H4"), C4=100, H4=0)
    assert "under yield, depends on the empty cell Lab!F4" in read(cli).err


@pytest.mark.parametrize("is_array", [False, True])
def test_one_formula_for_several_cells(cli, is_array):
    page = lab()
    page["C2"] = ArrayFormula("C2:C3", "=100-D2:D3") if is_array else "=100-D2"
    page["C3"], page["D2"] = 100, 88
    shared = (
        ("<f>", '<f t="shared" ref="C2:C3" si="0">'),
        ("<v>100", '<f t="shared" si="0"/><v>100'),
    )
    save(page, *(() if is_array else shared), C2=12)
    assert (read(cli).json["nfev"], read(cli).json["fun"]) == (1, 12)


def test_a_table_and_its_filter_grow(cli):
    (page := lab()).add_table(Table(displayName="Runs", ref="A1:G3"))
    page["J1"], page["J2"] = "other", 1
    page.add_table(Table(displayName="Other", ref="J1:J2"))
    save(page)
    tables = add(cli)[1].tables
    assert [tables["Runs"].ref, tables["Runs"].autoFilter.ref] == ["A1:G5", "A1:G5"]
    assert tables["Other"].ref == "J1:J2"
    (page := lab()).auto_filter.ref = "A1:G3"
    save(page)
    assert add(cli)[1].auto_filter.ref == "A1:G5"


def test_a_table_with_totals_is_filled_but_not_overrun(cli):
    (page := lab()).add_table(Table(displayName="Runs", ref="A1:G6", totalsRowCount=1))
    page["A6"], page["C6"] = "Yhteensä", 52.5
    save(page)
    settings, page = add(cli)
    assert (settings_in(page, 4, 5), page.tables["Runs"].ref) == (settings, "A1:G6")
    before = Path("lab.xlsx").read_bytes()
    found = cli(f"suggest lab.xlsx {FLAGS}")
    assert (found.status, "totals or merged cells in row 6" in found.err) == (2, True)
    assert (Path("lab.xlsx").read_bytes(), read(cli).json["nfev"]) == (before, 2)


def test_a_row_that_averages_its_columns_is_no_experiment(cli):
    (page := lab()).append(["=AVERAGE(A2:A3)", None, "=SUM(C2:C3)"])
    save(page, A4=0.75, C4=52.5)
    assert read(cli).json["fun"] == 40
    settings, page = add(cli)
    assert settings_in(page, 5, 6) == settings


@pytest.mark.parametrize(
    ("rows", "best"),
    [("Total,3,sum,50", 40), ("Mean:,1.5,,50", 40), ("Max,2,sum,50", 40), (",Total,,50", 40),
     ("Max,2,sum,50\nMax,3,sum,0", 50), ("Ann,2,sum,50", 50), (",2,sum,50", 50),
     ("Std,2,sum,50", 50), ("Overall mean,2,sum,50", 40)],
)  # fmt: skip
def test_a_label_shows_a_row_of_totals(cli, rows, best):
    Path("lab.csv").write_text(f"who,a,kind,y\nAnn,1,mean,12\n,2,mean,40\n{rows}\n")
    line = "suggest lab.csv --var a=0:9:0.5 --var kind=mean,sum --objective y:max --exact --json"
    assert cli(line).json["fun"] == best


def test_an_option_is_no_label_of_totals(cli):
    Path("lab.csv").write_text("kind,y\nmean,12\nsum,40\nTotal,52\n")
    found = cli("suggest lab.csv --var kind=mean,sum --objective y:max --exact -n 0 --json").json
    assert (found["nfev"], found["fun"]) == (2, 40)


def test_new_rows_can_be_seen(cli):
    page = lab()
    page["A4"] = page["H4"] = None
    page.merge_cells("B4:D5")
    page.row_dimensions[6].hidden = True
    save(page)
    settings, page = add(cli)
    assert settings_in(page, 6, 7) == settings
    assert not page.row_dimensions[6].hidden


@pytest.mark.parametrize(
    ("form", "is_kept"),
    [("0", False), ("0.0", False), ("0.0E+00", False),
     ("0.00", True), ('#,##0.00" g"', True), ("0%", True)],
)  # fmt: skip
@pytest.mark.parametrize("cell", ["A3", "A4"])
def test_a_format_is_kept_only_if_it_shows_every_digit(cli, cell, form, is_kept):
    (page := lab())[cell].number_format = form
    save(page)
    assert add(cli)[1]["A4"].number_format == (form if is_kept else "General")


def test_rows_with_prepared_labels_are_filled(cli):
    page = lab()
    for row in range(2, 8):
        page.cell(row, 7, f"S-{row}")
    save(page)
    settings, page = add(cli)
    assert (settings_in(page, 4, 5), page["G5"].value) == (settings, "S-5")


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_prepared_labels_in_a_csv_file(cli, end):
    rows = ["id,dose,solvent,yield", 'S1,"0.25",oil,4', '"S,2",,,', "S3", "", "Signed,,,"]
    Path("lab.csv").write_bytes(end.join(rows).encode())
    found = cli(f"suggest lab.csv {FLAGS} -n 3 --json").json["suggestions"]
    a, b, c = ("{dose},{solvent},".format(**each["x"]) for each in found)
    rows = [*rows[:2], f'"S,2",{a}', f"S3,{b}", *rows[4:], f",{c}", ""]
    assert Path("lab.csv").read_bytes() == end.join(rows).encode()


@pytest.mark.parametrize("name", ["new.xlsm", "new.XLTX", "new.xlsb", "new.fods"])
def test_no_text_is_written_under_a_workbooks_name(cli, name):
    assert cli(f"suggest {name} {FLAGS}").refused("CSV or xlsx")
    assert not os.listdir()


def test_a_strict_workbook_is_named(cli):
    usual, strict = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
    parts = "spreadsheetml", "officeDocument"
    save(lab(), *((f"{usual}/{part}/2006", f"{strict}/{part}") for part in parts))
    assert read(cli).refused("Strict Open XML")
    assert cli("select lab.xlsx --target yield").refused("Strict Open XML")


def test_of_two_writers_one_is_refused(tmp_path, monkeypatch):
    """The second starts when the first has had its last look at the sheet."""
    (sheet := tmp_path / "lab.csv").write_bytes(b"old")

    def write_second():
        with pytest.raises(ValueError, match="has changed"):
            storage.write_file(sheet, b"second", was=b"old")
        refusals.append(True)

    def read_and_pause(path):
        monkeypatch.undo()
        data = storage.read_file(path)
        second.start()
        second.join(0.3)
        return data

    refusals, second = [], threading.Thread(target=write_second)
    monkeypatch.setattr(storage, "read_file", read_and_pause)
    storage.write_file(sheet, b"first", was=b"old")
    second.join()
    assert (sheet.read_bytes(), refusals, os.listdir(tmp_path)) == (b"first", [True], ["lab.csv"])


@pytest.mark.parametrize("word", ["tbd", "n.d.", "-", "not done"])
def test_a_word_in_place_of_a_reading_is_no_zero(cli, word):
    (page := with_formula("=IFERROR(D4/F4,0)"))["F4"] = word
    save(page, C4=0, H4=0)
    assert read(cli).json["nfev"] == 2
