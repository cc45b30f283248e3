"""The papers' tables and figures under their own numbers."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SAMPLES
from scipy import stats
from test_exports import compile_paper

from gravitate import methods, minimize, problems, study
from gravitate.study._papers import bansal2018, giladi2020, sun2016, zhang2018
from gravitate.study._papers.evidence import Evidence, ResultsTable
from gravitate.study._papers.published import judge, side_by_side, verdicts
from gravitate.study._papers.reproduce import PAPERS
from gravitate.study._plan import read_plan
from gravitate.study._samples import Experiment, Row, Sample

pytestmark = pytest.mark.usefixtures("cli")
LOW, HIGH = np.arange(1.0, 7), np.arange(11.0, 17)
ROMAN = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"]
#: The numbers of each paper's tables, and the count of its figures, but for appendices.
CONTENTS = {
    "gu2013": (range(1, 8), 5),
    "sun2016": (range(1, 9), 9),
    "bansal2018": (range(1, 8), 7),
    "zhang2018": (ROMAN, 4),
    "giladi2020": (range(1, 14), 3),
}


def sample(errors, **columns):
    errors = np.array(errors, float)
    columns = {"value": errors, "error": errors, "run": np.arange(len(errors))} | columns
    columns = dict.fromkeys(["evals_to_target", "cpu_seconds"], errors * np.nan) | columns
    return Sample(len(errors), 0, errors, errors[:, None], np.array([100.0]), columns)


def evidence(paper, **experiments):
    found = {
        name: Experiment(name, [*dict.fromkeys(m for row in rows for m in row.samples)], rows)
        for name, rows in experiments.items()
    }
    return Evidence(PAPERS[paper], found, set())


def made(paper, number, found):
    source = PAPERS[paper].exhibits[number][1]
    if isinstance(source, ResultsTable):
        return side_by_side(found, number.split()[1], source)
    return source(found)


@pytest.mark.parametrize("paper", CONTENTS)
def test_every_table_and_figure_is_listed_in_the_report_and_in_the_manual(paper):
    manual = (ROOT / "docs/reproduction.md").read_text().split("\n## ")
    (section,) = [part for part in manual if f"gravitate reproduce {paper}" in part]
    listed = []
    for number in filter(None, PAPERS[paper].exhibits):
        assert f"\n| {number} |" in section
        several = re.fullmatch(r"Tables (\d) (?:to|and) (\d)", number)
        numbers = range(int(several[1]), int(several[2]) + 1) if several else ()
        listed += [f"Table {k}" for k in numbers] or [number]
    tables, figures = CONTENTS[paper]
    assert {*(f"Table {k}" for k in tables), *(f"Fig. {k + 1}" for k in range(figures))} <= {
        *listed
    }


def test_bansals_signs_and_boxes_go_by_the_evaluations():
    counts = {"fvggsa": LOW + 20, "gsa": HIGH + 20, "cgsa(map=8)": LOW, "cgsa(map=9)": LOW + 20.5}
    samples = {m: sample(1 / own, evals_to_target=own) for m, own in counts.items()}
    row = Row("bansal2018/f14", 4, 1, samples | {"bbo": sample(HIGH)}, stops_at_target=True)
    found = evidence("bansal2018", **{"Test bed 1": [row]})
    table = made("bansal2018", "Table 5", found)
    assert table.rows == [["f14", "=", "+", "+", "-", "+", "=", "+", "+"]]
    ((_, figure),) = made("bansal2018", "Fig. 5", found)
    heights = {y for line in figure.axes[0].lines for y in line.get_ydata()}
    assert heights == {23.5, 33.5, 3.5, 24, 100}


def test_the_curves_of_g_and_of_the_coefficients_follow_their_equations():
    ((_, figure),) = bansal2018.range_of_gravity(None)
    g = 0.3 * np.exp(-10 * 2500 / 3000)
    found = [line.get_ydata()[2499] for line in figure.axes[0].lines]
    assert found == pytest.approx([1.35 * g, g, 0.45 * g])
    ((_, figure),) = bansal2018.schedules(None)
    assert figure.axes[0].lines[0].get_ydata()[2499] == pytest.approx(100 * np.exp(-10))
    ((_, figure),) = sun2016.coefficients(None)
    assert [line.get_ydata()[499] for line in figure.axes[0].lines] == [0.875, 0.125]


def test_suns_counts_of_t_tests():
    others = [HIGH, HIGH, LOW + 0.1, LOW - 9, [200] * 6]
    rows = [
        Row(f"cec2014/f{k}", 30, 1, {"ligsa": sample(LOW if k < 4 else own), "gsa": sample(own)})
        for k, own in enumerate(others)
    ]
    table = made("sun2016", "Table 7", evidence("sun2016", Accuracy=rows))
    assert table.rows[0] == [30, "gsa", "23 / 3 / 4", "2 / 2 / 1", None]


def test_giladis_tests_cross_the_two_budgets():
    def rows(method, errors, iterations):
        samples = [sample(own, iterations_to_converge=iterations) for own in errors]
        return [Row(f"giladi2020/f{24 + k}", 2, 1, {method: s}) for k, s in enumerate(samples)]

    ours = rows("csgsa", [LOW, LOW, HIGH, LOW], HIGH)
    theirs = rows("gsa", [HIGH * 2, LOW, LOW, LOW], LOW)
    found = evidence("giladi2020", **dict(zip(giladi2020.EXPERIMENTS, [ours, theirs], strict=True)))
    table = made("giladi2020", "Table 13", found)
    assert table.rows == [["csgsa", "gsa", "Plates", 4, 40, 75, 100, 0]]
    table = made("giladi2020", "Table 9", found)
    gsa = {(*row[2:4],): row[table.header.index("gsa")] for row in table.rows if row[0] == "f24"}
    assert (gsa["mean", "published"], gsa["mean", "measured"]) == (1.339e-20, 27)
    assert gsa["rank-sum p", "measured"] == stats.mannwhitneyu(LOW, HIGH).pvalue
    assert gsa["signed-rank p", "measured"] == 2 / 64


def test_table_ix():
    """The paper has DNLGSA, DE/BBO and BSA in that order on f1 and f9, and level on f6."""
    base = np.arange(10.0, 16)
    errors = {
        "zhang2018/f1": [base, base - 9, base],
        "zhang2018/f9": [base, base + 9, [0, 0, 0, 20, 20, 999]],
        "zhang2018/f6": [base, base, base + 9],
        "zhang2018-cec/f101 (unofficial)": [base, base, base],
    }
    rows = [
        Row(name, 2, 1e-8, dict(zip(["dnlgsa", "debbo", "bsa"], map(sample, own), strict=True)))
        for name, own in errors.items()
    ]
    assert zhang2018.compare_ranks(evidence("zhang2018", **{"Table IX": rows}))[0].rows == [
        ["debbo", 5, 4, "2 / 1 / 0", "1 / 1 / 1"],
        ["bsa", 7, 7, "2 / 1 / 0", "1 / 2 / 0"],
        ["dnlgsa", 3, 4, None, None],
    ]


@pytest.mark.parametrize(
    ("statistic", "published", "ours", "verdict"),
    [
        ("mean", "10.0", [19.9] * 2, "agrees"),
        ("mean", "10.0", [20.1] * 2, "higher"),
        ("mean", "10.0", [5.01] * 2, "agrees"),
        ("mean", "10.0", [4.99] * 2, "lower"),
        ("mean", "10.0", [1e3, 1e3, 1e9], "higher"),
        # Welch's t is 3.5 with 4 degrees of freedom, and then 4.5 with 9: p is 0.025 and 0.0015.
        ("mean", "10.0", [10, 35, 35, 35, 47], "within noise"),
        ("mean", "10.0", [10, 10, 10] + [35] * 7, "higher"),
        ("mean", "1e-30", [0.9e-8] * 2, "both solved"),
        ("median", "1e-30", [1.1e-8] * 2, "higher"),
        ("mean", "0", [0.5, 0.51] * 9, "higher"),
        ("mean", "0.001", [0.0001] * 2, "agrees"),
        ("median", "0.001", [0.0021] * 2, "higher"),
        ("median", "10.0", [1, 10, 999], "agrees"),
        ("best", "10.0", [10, 99, 999], "agrees"),
        ("std", "10.0", [0, 30], "higher"),
        ("mean_evals", "1000", [1249, np.nan], "agrees"),
        ("mean_evals", "1000", [1251], "higher"),
        ("mean_evals", "1000", [749], "lower"),
        ("min_evals", "1000", [1000, 9000], "agrees"),
        ("success_percent", "70", [1, np.nan], "agrees"),
        ("success_percent", "71", [1, np.nan], "lower"),
        ("successes_of_30", "9", [1, np.nan], "agrees"),
        ("successes_of_30", "8", [1, np.nan], "higher"),
    ],
)
def test_verdicts(statistic, published, ours, verdict):
    runs = sample(ours, **dict.fromkeys(["evals_to_target", "nfev"], np.array(ours, float)))
    assert judge(statistic, published, runs, ResultsTable([]), 0, 0.1) == verdict


def test_verdicts_follow_each_papers_own_measure():
    # The optimum is -3.32, so these errors are 0.02 and 0.32.
    table, runs = PAPERS["gu2013"].exhibits["Table 6"][1], sample([0.32], value=np.array([-3.0]))
    assert judge("median", "-3.30", runs, table, -3.32, None) == "higher"
    assert judge("median", "-3.10", runs, table, -3.32, None) == "agrees"
    runs = sample([0, 0], evals_to_target=np.array([100, np.nan]), nfev=np.array([100, 900]))
    table = PAPERS["bansal2018"].exhibits["Table 4"][1]
    assert judge("mean_evals", "500", runs, table, 0, None) == "agrees"
    assert judge("mean", "10.0", sample([21, 22]), ResultsTable([]), 0, 40) == "within noise"


def test_a_published_value_is_judged_by_its_distance_from_the_optimum():
    """Gu and Pan print a mean of -3.32 for MGSA on F12, whose optimum is -3.322."""
    runs = sample([0.32] * 2, value=np.full(2, -3.0), nfev=np.ones(2))
    row = Row("gu2013/f12", 6, 1e-8, {"mgsa": runs}, built_in="gu2013/f12")
    assert verdicts(evidence("gu2013", **{"": [row]}))[0].rows == [
        ["Functions", "mgsa", 0, 0, 0, 0, 1]
    ]


@pytest.fixture(scope="module")
def variants():
    return {cell.entrant.label: cell.entrant.solver() for cell in read_plan("zhang2018").cells}


def test_the_origin_pull_gives_an_exact_zero_only_at_the_origin(variants):
    def error(method, **shift):
        problem = problems.get("zhang2018/f9", **shift)
        return minimize(problem, problem.bounds, variants[method], max_evals=50_000, seed=1).fun

    assert error("origin pull") == 0
    assert 10 < error("dnlgsa", shift=1) < error("origin pull", shift=1)


def test_each_ablation_takes_out_its_own_part(variants):
    def trace(label):
        """Return whether it ever regrouped, and whether it ever proposed a mutant."""
        method, box = methods.get(variants[label], gm=0), np.full(3, 100.0)
        search = methods.Search(-box, box, np.random.default_rng(0), 10**6, np.empty((0, 3)))
        swarm, sizes, orders = method.start(search), set(), set()
        for _ in range(6):
            sizes.add(len(x := method.propose(swarm, search)))
            method.update(swarm, np.ones(len(x)), search)
            orders.add(swarm.memory["order"].tobytes())
        return len(orders) > 1, 1 in sizes

    assert [*map(trace, ["dnlgsa", "fixed groups", "no mutation"])] == [
        (True, True),
        (False, True),
        (True, False),
    ]
    swarm = methods.Swarm(np.eye(50, 3), np.zeros((50, 3)), np.arange(50.0), np.ones(3))
    swarm.memory["groups"], method = (
        np.arange(10),
        methods.get(variants["fixed coefficients"], alpha=0),
    )
    searches = [
        methods.Search(np.zeros(3), np.ones(3), np.random.default_rng(0), 100, None, spent)
        for spent in (1, 99)
    ]
    np.testing.assert_array_equal(*(method.velocity(swarm, search) for search in searches))


def test_the_two_stalls_lie_on_either_side_of_the_threshold():
    titles = [figure.axes[0].get_title() for _, figure in zhang2018.stalls(None)]
    high, low = (float(re.search(r"PD = (\S+)", title)[1]) for title in titles)
    assert high > 0.5 >= low


@pytest.mark.slow
def test_a_released_folder_carries_on_and_keeps_its_file_names():
    """Release 303cc07 wrote the sample, by `reproduce giladi2020 --quick`."""
    Path("out").mkdir()
    shutil.copy(SAMPLES / "giladi2020-303cc07.db", "out/quick.db")
    before = study.load("out/quick.db")
    study.reproduce("giladi2020", "out", quick=True, runs=3)
    after = study.load("out/quick.db")
    assert after.query("run < 2").cpu_seconds.tolist() == before.cpu_seconds.tolist()
    assert len(after) == 1.5 * len(before)
    released = (SAMPLES / "giladi2020-303cc07.txt").read_text().split()
    assert {*released, "table-13.csv", "figure-3-f1-d-10.pdf"} <= {
        p.name for p in Path("out").iterdir()
    }
    tests = csv.DictReader(Path("out/together-tests.csv").read_text().splitlines())
    assert {"gsa", "alo", "pso"} <= {row["Method"] for row in tests}
    compile_paper(Path("out"), "onecolumn")


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["sun2016", "bansal2018", "zhang2018"])
def test_a_short_pass_gives_every_kind_of_exhibit_and_a_paper_that_fits(paper, cli, monkeypatch):
    monkeypatch.setattr("gravitate.study._papers.reproduce.QUICK_EVALS", 600)
    monkeypatch.setattr("gravitate.study._report.page.MAX_PLOTS", 2)
    assert cli(f"reproduce {paper} --quick --workers 1").status == 0
    contents = csv.DictReader(Path(paper, "contents.csv").read_text().splitlines())
    files = [name for row in contents for name in re.findall(r"\S+\.(?:csv|pdf)", row["Here"])]
    assert len(files) >= {"sun2016": 4, "bansal2018": 9, "zhang2018": 12}[paper]
    assert all(Path(paper, name).is_file() for name in files)
    if paper == "zhang2018":
        runs = study.load("zhang2018/quick.db")
        assert runs[runs.experiment == zhang2018.ORIGIN].run.max() == 4
    for columns in ("onecolumn", "twocolumn"):
        compile_paper(Path(paper), columns)
