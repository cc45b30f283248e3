import csv
import re
from pathlib import Path

import pytest
from scipy import stats

from gravitate import study
from gravitate.study._papers.reproduce import PAPERS
from gravitate.study._plan import read_plan

pytestmark = pytest.mark.usefixtures("cli")


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_tables_equal_pandas_and_scipy(cli):
    plan = {
        "methods": ["auto", "gsa", "pso"],
        "problems": ["sphere", "ackley"],
        "dims": 4,
        "runs": 6,
        "max_evals": 600,
    }
    study.run(plan, "a.db")
    assert cli("report a.db --baseline gsa").out.strip() == "a-report/report.html"
    errors = study.load("a.db").groupby(["problem", "method"]).error
    for row in table("a-report/summary.csv"):
        sample = errors.get_group((row["Problem"], row["Method"]))
        found = [float(row[key]) for key in ("Mean", "Median", "Best", "Deviation", "Success %")]
        expected = [
            sample.mean(),
            sample.median(),
            sample.min(),
            sample.std(),
            100 * (sample <= 1e-8).mean(),
        ]
        assert found == pytest.approx(expected, rel=1e-9, abs=0)
    for row in table("a-report/tests.csv"):
        pair = [errors.get_group((row["Problem"], name)) for name in (row["Method"], "gsa")]
        assert float(row["Rank-sum p"]) == pytest.approx(stats.mannwhitneyu(*pair).pvalue)
        assert float(row["t"]) == pytest.approx(stats.ttest_ind(*pair).statistic)
    assert table("a-report/wins.csv")[0]["Rank-sum with Holm: win/tie/loss"] == "2 / 0 / 0"
    assert table("a-report/ranks.csv")[0] == {"Method": "auto", "Mean rank": "1.0"}
    page = Path("a-report/report.html").read_text()
    assert page.count("<img") == 3 + 2 * 2  # Ranks and two kinds of targets; curves and diversity.
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert cli("report a.db --baseline gas").refused("gsa")


def test_odd_samples_and_labels():
    names = ["<b>_50%&", "=1+1", r"$\x{[*"]
    own = [
        {"name": lambda x: 3.0, "label": names[0]},
        {"name": lambda x: 1.7e308 * x[0], "label": names[1]},
        {"name": lambda x: 1 / 0, "label": names[2]},
    ]
    plan = {"problems": [each | {"bounds": [(-1, 1)]} for each in own], "max_evals": 60}
    for label, runs in zip(names, (3, 3, 1), strict=True):
        with pytest.warns(UserWarning, match="ZeroDivisionError"):
            study.run(plan | {"methods": {"name": "gsa", "label": label}, "runs": runs}, "a.db")
    folder = study.report("a.db").parent
    page = re.sub(r"base64,[^\"]*", "", (folder / "report.html").read_text())
    assert "&lt;b&gt;_50%&amp;" in page
    assert "<b>" not in page
    for text in [page, *(path.read_text() for path in folder.glob("*.csv"))]:
        assert not re.search(r"\b(nan|inf)\b", text, re.IGNORECASE)
    latex = (folder / "medians.tex").read_text()
    assert r"\textless{}b\textgreater{}\_50\%\& & =1+1 & \$\textbackslash{}x\{{[}{*}" in latex
    assert list(table(folder / "medians.csv")[1].items())[::3] == [
        ("Problem", "'=1+1"),
        ("'=1+1", table(folder / "medians.csv")[1][names[0]]),
    ]
    outcomes = [row["Outcome"] for row in table(folder / "tests.csv")]
    assert outcomes == ["too few runs"] * 2 + [*["not tested"] * 4]


@pytest.mark.parametrize("name", PAPERS)
def test_every_published_figure_has_a_cell_in_the_plan(name):
    paper, absent = PAPERS[name], {"GAGSA", "FGSA", "FLGSA", "DBBO"}
    planned = {
        (
            c.case.experiment,
            c.case.label.split()[0].split("/")[1],
            c.case.problem.dim,
            c.entrant.label,
        )
        for c in read_plan(name).cells
    }
    for row in table(Path(study.__file__).parent / "published" / f"{name}.csv"):
        experiments = paper.exhibits[f"Table {row['table']}"][1].experiments
        for label in paper.labels.get(row["algorithm"], [row["algorithm"].lower()]):
            keys = {(e, row["function"].lower(), int(row["dim"]), label) for e in experiments}
            assert bool(keys & planned) != (row["algorithm"] in absent), row


@pytest.mark.slow
def test_reproduce(cli):
    found = cli("reproduce GU2013 --quick --workers 1")
    assert "Sonar data is skipped" in found.err
    rows = table("gu2013/1-published-and-measured-published.csv")
    assert len(rows) == 96
    assert [rows[0][key] for key in ("Published", "Verdict", "Evaluations")] == [
        "1.76e-17",
        "agrees",
        "50000.0",
    ]
    assert rows[-1]["Verdict"] == "not run"
    assert cli("reproduce gu2014").refused("gu2013")


@pytest.mark.slow
def test_reproduce_on_sonar(cli, data_dir, monkeypatch):
    monkeypatch.setattr("gravitate.study._papers.sonar.QUICK_EVALS", 5)
    assert (
        cli("reproduce gu2013 --quick --dim 2 --workers 1 --data", data_dir / "sonar.csv").status
        == 0
    )
    rows = table("gu2013/2-feature-selection-sonar.csv")
    assert len(rows) == 10
    assert float(rows[0]["Accuracy"]) == pytest.approx(82, abs=3)
    assert float(rows[1]["Accuracy"]) == pytest.approx(50, abs=10)
