"""What `gravitate suggest` suggests, round after round."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

BOX = "suggest lab.csv --var a=0:100:1 --var b=0:1 --seed 1 --json"


def fill_in(measure):
    header, *rows = csv.reader(Path("lab.csv").read_text().splitlines())
    rows = [
        [a, b, *(rest if rest[0] else measure(float(a) / 100, float(b)))] for a, b, *rest in rows
    ]
    with open("lab.csv", "w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def points(found):
    return np.reshape([[*each["x"].values()] for each in found["suggestions"]], (-1, 2)) / [100, 1]


@pytest.mark.parametrize("mode", ["", "--exact"])
def test_a_campaign_finds_the_best_within_its_limit(cli, mode):
    rng, line = (
        np.random.default_rng(0),
        f"{BOX} --objective y:max --limit g<=1 -n 4 --max-evals 22 {mode}",
    )

    def measure(a, b):
        return [5 - (a - 0.8) ** 2 - (b - 0.6) ** 2 + (not mode) * rng.normal(0, 0.003), a + b]

    counts = []
    while len(new := points(found := cli(line).json)):
        assert pdist(new, "chebyshev").min() >= 0.03 - 1e-12
        assert (new == new.round(3)).all()
        counts.append(len(new))
        last = found["suggestions"], new
        fill_in(measure)
    assert counts == [4] * 5 + [2]
    assert "raise --max-evals" in found["message"]
    assert [found["x"]["a"] / 100, found["x"]["b"]] == pytest.approx([0.6, 0.4], abs=0.06)
    assert found["x"]["a"] / 100 + found["x"]["b"] <= 1
    for suggestion, x in zip(*last, strict=True):
        assert [*suggestion["expected"].values()] == pytest.approx(measure(*x), abs=0.05)


def test_pending_rows_are_kept_clear_of_and_the_models_go_on(cli):
    """Its 250 rows are more than a run would give to the models."""
    rng = np.random.default_rng(0)
    rows = [
        f"{a},{b:.3f},{(a / 100 - 0.3) ** 2 + (b - 0.7) ** 2:.4f},0"
        for a, b in zip(rng.integers(101, size=250), rng.random(250), strict=True)
    ]
    Path("lab.csv").write_text("\n".join(["a,b,y,g", *rows, "30,0.7,,"]))
    line = f"{BOX} --objective y --limit g<=1 -n 2"
    new = np.vstack([points(cli(line).json), points(cli(line).json), [0.3, 0.7]])
    assert pdist(new, "chebyshev").min() >= 0.03 - 1e-12
    assert abs(new[0] - [0.3, 0.7]).max() < 0.1


def test_several_objectives_give_a_front_and_a_page(cli):
    line = f"{BOX} --objective cost --objective life:max -n 6 --report lab.html"
    for _ in range(3):
        cli(line)
        fill_in(lambda a, b: [a + b, a**0.5])
    found = cli(line).json
    assert len(found["x"]) >= 4
    assert np.median([x["b"] for x in found["x"]]) < 0.1
    assert "trade-offs between cost and life" in Path("lab.html").read_text()


def test_ratios_are_options_and_failures_are_counted(cli):
    Path("lab.csv").write_text("mix,y\n1:1,failed\n2:1,3\n")
    found = cli("suggest lab.csv --var mix=1:1,2:1,3:1 --objective y:max --exact")
    assert "Failed: 1." in found.out
    assert "for the greatest y" in found.out
    assert Path("lab.csv").read_text().endswith("3:1,\n")


def test_noise_in_a_tiny_space_is_met_with_repeats(cli):
    Path("lab.csv").write_text("kind,y\nx,1\nz,2\nx,1.2\n")
    found = cli("suggest lab.csv --var kind=x,z --objective y -n 3")
    assert found.status == 0
    assert len(Path("lab.csv").read_text().split()) == 7
    assert "The best measurement is 1, in row 2." in found.out


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("lab.csv --objective y", "--var"),
        ("lab.csv --var a=40-140 --objective y", "looks like a range"),
        ("lab.csv --var a=1:8:0,5 --objective y", "looks like a range"),
        ("lab.csv --var a=0,5:2,5 --objective y", "looks like a range"),
        ("lab.csv --var a=0:1 --objective y:maximize", "must end in :max"),
        ("lab.csv --var a=0: --objective y", "both ends"),
        ("lab.csv --var a=0:1 --objective a", "both a variable and an output"),
        ("lab.csv --var a=0:1 --objective y --limit g=1", "band"),
        ("lab.csv --var a=0:1 --objective y --report lab.csv", "would overwrite"),
        ("lab.ods --var a=0:1 --objective y", "CSV or xlsx"),
        ("no/lab.csv --var a=0:1 --objective y", "no folder"),
    ],
)
def test_bad_input(cli, flags, said):
    assert cli(f"suggest {flags}").refused(said)
    assert not Path("lab.csv").exists()


@pytest.mark.parametrize("place", [7, 1400])
def test_a_long_sheet_keeps_its_best_rows(cli, place):
    """Only five rows of 1,500 lie on a narrow peak, which is far above a broad one."""
    rng = np.random.default_rng(0)
    x = rng.random((1500, 3)) * [0.7, 1, 1]
    x[place : place + 5] = rng.normal([0.9, 0.2, 0.6], 0.01, (5, 3))
    y = 30 - 20 * ((x - 0.3) ** 2).sum(axis=1) + 70 * (x[:, 0] > 0.8) + rng.normal(0, 0.5, 1500)
    np.savetxt("lab.csv", np.c_[x, y], "%.3f", ",", header="a,b,c,y", comments="")
    line = "suggest lab.csv --var a=0:1 --var b=0:1 --var c=0:1 --objective y:max --seed 1 --json"
    found = cli(line).json
    assert min(found["x"]["a"], found["suggestions"][0]["x"]["a"]) > 0.8
    assert found["fun"] == pytest.approx(91, abs=12)
