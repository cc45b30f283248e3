"""What a study gives to other tools: LaTeX, PDF figures, curves and IOHprofiler's files."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES

from gravitate import study
from gravitate.study._report.latex import escape, table_source
from gravitate.study._report.tables import MeanError, Table

pytestmark = pytest.mark.usefixtures("cli")
PLAN = {"methods": ["gsa", "pso"], "problems": ["bbob/f3", "sphere"], "dims": 2, "runs": 2}


def compile_paper(folder, columns):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    source = (folder / "paper.tex").read_text().replace("class{", f"class[{columns}]{{")
    (folder / "copy.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "copy.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    log = (folder / "copy.log").read_text(errors="replace")
    assert done.returncode == 0, log[-2000:]
    assert not re.findall("Overfull.*|.*too large.*|.*multiply.*|Missing character.*", log)


@pytest.mark.slow
@pytest.mark.parametrize(("methods", "problems"), [(2, 3), (15, 1), (15, 50)])
def test_the_paper_compiles_and_fits(methods, problems):
    labels = ["_GSA(α=0.5)--é中 $%", "a_name_with_no_end" * 5, *(f"m{k}" for k in range(13))]  # noqa: RUF001
    plan = {
        "methods": [{"name": "pso", "label": label} for label in labels[:methods]],
        "problems": [{"name": "sphere", "shift": k} for k in range(problems)],
    }
    study.run(plan | {"dims": 2, "runs": 2, "max_evals": 100}, "a.db")
    folder = study.report("a.db").parent
    paper = (folder / "paper.tex").read_text()
    inputs = re.findall(r"\\(?:input|includegraphics\[.*?\])\{(.*?)\}", paper)
    made = [path.name for path in folder.iterdir() if path.suffix in (".tex", ".pdf")]
    assert {name.removesuffix(".tex") for name in made} == {*inputs, "paper"}
    assert len(list(folder.glob("*.pdf"))) == problems + min(problems, 6) + 3
    for columns in ("onecolumn", "twocolumn"):
        compile_paper(folder, columns)
    if shutil.which("pdftotext"):
        command = ["pdftotext", folder / "figure-1-sphere-shift-0-2d.pdf", "-"]
        text = subprocess.run(command, capture_output=True, text=True).stdout
        assert all(word in text for word in ("Evaluations", "Error", "_GSA", "a_name"))


def test_a_large_table_is_cut_into_parts_that_lose_nothing():
    rows = [
        [f"f{i}", 2, *(MeanError(i + k / 100, 0.5, "win") for k in range(15))] for i in range(1, 51)
    ]
    header = ["Problem", "D", *(f"m{k}" for k in range(15))]
    source = table_source(Table("t", "Title", "Note", header, rows, {(8, 3)}), "t")
    parts = source.split(r"\begin{table*}")[1:]
    assert len(parts) > 3
    assert all("Problem & D & m" in part and part.count(r"\\") <= 42 for part in parts)
    assert (source.count(" +"), source.count("(5.00E$-$01)")) == (750, 750)
    assert (source.count(r"\label{tab:t}"), source.count("(continued)")) == (1, len(parts) - 1)
    assert re.findall(r"\\textbf\{(.*?)\}", source) == ["9.01E+00 +"]


def test_text_beyond_ascii():
    text = "\N{GREEK SMALL LETTER LAMDA} e\N{COMBINING ACUTE ACCENT} \u4e2d a--b"
    assert escape(text) == r"$\lambda$ \'{e} U+4E2D a-{}-b"


def test_curves():
    study.run(PLAN | {"max_evals": 500}, "a.db")
    assert "curve" not in study.load("a.db")
    for run in study.load("a.db", curves=True).itertuples():
        assert (run.curve[-1], run.curve_evals[-1]) == (run.error, 500)
        assert len(run.curve) == len(run.curve_evals)
    released = study.load(shutil.copy(SAMPLES / "study-v1.db", "."), curves=True)
    assert len(released.explode(["curve_evals", "curve"])) > 20 * len(released)


@pytest.mark.slow
def test_the_export_for_iohprofiler(cli):
    study.run(PLAN | {"max_evals": 9000, "target_error": 2, "stop_at_target": True}, "a.db")
    assert cli("report a.db --export coco").refused("ioh")
    assert cli("report a.db --export ioh").status == 0
    runs = study.load("a.db").groupby(["method", "problem"])
    files = list(Path("a-report/ioh").glob("*/IOHprofiler_f*.json"))
    assert len(files) == 4
    for path in files:
        about = json.loads(path.read_text())
        own = runs.get_group((about["algorithm"]["name"], about["function_name"]))
        (scenario,) = about["scenarios"]
        instances = [run["instance"] for run in scenario["runs"]]
        assert (about["function_id"], instances) in ((3, [1, 2]), (25, [1, 1]))
        blocks = (path.parent / scenario["path"]).read_text().split("evaluations raw_y\n")[1:]
        for block, run in zip(blocks, own.itertuples(), strict=True):
            evals, values = np.loadtxt(block.splitlines()).T
            assert (evals[0], evals[-1], values[-1]) == (1, run.nfev, run.error)
            assert (np.diff(evals) > 0).all()
            assert np.isfinite(values).all()
            assert (values[1:] <= values[:-1]).all()


def test_progress_in_a_file(cli, monkeypatch):
    line = "study --methods gsa --problems sphere --runs 3 --max-evals 100 --workers 1"
    monkeypatch.setattr("gravitate._api.progress.FIRST_LINE_SECONDS", 999)
    assert cli(line).err == ""
    monkeypatch.setattr("gravitate._api.progress.FIRST_LINE_SECONDS", 0)
    assert re.fullmatch(
        r"b.db: 3 of 3 runs after 0:00:\d\d", cli(f"{line} --out b.db").err.splitlines()[-1]
    )


def test_a_peer_that_is_not_installed_may_be_skipped(monkeypatch):
    monkeypatch.setitem(sys.modules, "cma", None)
    plan = PLAN | {"max_evals": 50, "methods": ["gsa", {"name": "pycma", "optional": True}]}
    with pytest.warns(UserWarning, match="pycma is skipped. This needs cma"):
        study.run(plan, "a.db")
    assert set(study.load("a.db").method) == {"gsa"}
