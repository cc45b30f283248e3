"""What `explain` finds, against values that are known in closed form."""

import pickle
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import SAMPLES

from gravitate import (
    Choice,
    Integer,
    Optimizer,
    Real,
    explain,
    least_squares,
    maximize,
    minimize,
    pareto,
)
from gravitate._auto.models.gaussian_process import unwarped
from gravitate._explain.evidence import Surrogate

PLATE = {"objective": "mass", "max_evals": 150, "seed": 1}


def plate(x):
    return {"mass": 3 * x[0] + x[1] + x[2], "area": x[0] * x[1], "sum": x[0] + x[1]}


class Page(HTMLParser):
    def __init__(self, found):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(re.sub("(?s)<style>.*?</style>", "", found._repr_html_()))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert not any(
            "nan" in (value or "").split(",") or key in ("src", "href") for key, value in attributes
        )

    def handle_data(self, data):
        self.text += f" {data}"


def known(fun, space, count=120, **options):
    """Return the result of trials that are spread over the box."""
    size = len(Optimizer(space, "pso", seed=0).ask())
    points = [
        p for seed in range(count // size + 1) for p in Optimizer(space, "pso", seed=seed).ask()
    ]
    return Optimizer(space, known=(points, [*map(fun, points)]), **options).result


def test_importances_are_total_sobol_indices():
    """The variance of xy is 1/9 and falls to both. That of z/2 is 1/12."""
    space = {"x": (-1, 1), "y": (-1, 1), "fixed": (2, 2), "z": (-1, 1), "idle": (-1, 1)}
    found = explain(known(lambda p: p["x"] * p["y"] + p["z"] / 2, space))
    wanted = {"x": 4 / 11, "y": 4 / 11, "fixed": 0, "z": 3 / 11, "idle": 0}
    assert found.importance == pytest.approx(wanted, abs=0.02)
    assert "importance" not in found.reasons
    assert sum(found.importance.values()) == pytest.approx(1)


def test_a_model_that_cannot_predict_says_so():
    found = explain(known(lambda x: np.sin(90 * x[0] * x[1]), [(0, 1)] * 3, 50))
    assert "uncertain" in found.reasons["importance"]
    assert "uncertain" in Page(found).text


@pytest.mark.parametrize(
    ("limit", "price"), [((12, None), 0.5), ((12, 12), 0.5), ((12, 50), 0.5), ((0.5, None), 0)]
)
def test_prices_are_the_slopes_of_the_best_value(limit, price):
    """The least mass is 1 + 2 sqrt(3 area)."""
    limits = {"area": limit, "sum": (None, 17)}
    found = explain(minimize(plate, [(1, 9)] * 3, limits=limits, **PLATE))
    assert found.prices == {"area": pytest.approx(price, rel=0.01), "sum": 0}
    assert "x2 1 1 to 9; on its lower bound" in Page(found).text


def test_the_price_of_an_equality_may_have_either_sign():
    """The least mass with a sum of s is s + 3."""
    for sign in (1, -1):
        fun = lambda x, sign=sign: plate(x) | {"sum": sign * (x[0] + x[1])}  # noqa: E731
        found = explain(minimize(fun, [(1, 9)] * 3, limits={"sum": (6 * sign,) * 2}, **PLATE))
        assert found.prices["sum"] == pytest.approx(sign, rel=0.01)


def test_a_limit_is_not_called_free_where_it_may_bind():
    rng, call = np.random.default_rng(0), PLATE | {"max_evals": 60}
    call["limits"] = {"area": (12, None), "sum": (None, 30)}
    noisy = minimize(
        lambda x: {name: value + rng.normal(0, 0.3) for name, value in plate(x).items()},
        [(1, 9)] * 3,
        noisy=True,
        **call,
    )
    assert explain(noisy).prices == pytest.approx({"area": np.nan, "sum": 0}, nan_ok=True)
    assert np.isnan(explain(minimize(plate, [(1, 9)] * 3, "pso", **call)).prices["area"])


def test_the_error_of_a_model_is_that_of_points_left_out():
    points = np.random.default_rng(0).random((40, 2))
    smooth, rough = (
        Surrogate.fit(points, np.sin(k * points.prod(axis=1)), np.zeros(2, bool), False, unwarped)
        for k in (2, 900)
    )
    assert smooth.missed < 0.01
    assert rough.missed > 0.5


def test_the_price_of_an_upper_limit_when_maximising():
    """The greatest area is mass squared over 12."""
    call = PLATE | {"objective": "area", "limits": {"mass": (None, 18)}}
    found = explain(maximize(plate, [Real(1, 20, log=True), (1, 20), (0, 0)], **call))
    assert found.prices["mass"] == pytest.approx(3, rel=0.01)
    assert "Moving the limit on mass to 18.18 would change area by about +0.54" in Page(found).text


def test_what_is_not_decided_is_nan_with_a_reason():
    twice = minimize(
        lambda x: plate(x) | {"again": 2 * x[0] * x[1]},
        [(1, 9)] * 3,
        limits={"area": (12, None), "again": (24, None)},
        **PLATE,
    )
    whole = minimize(plate, [Integer(1, 9)] * 3, limits={"area": (12, None)}, **PLATE)
    none = minimize(plate, [(1, 9)] * 3, limits={"area": (99, None)}, **PLATE)
    for result in twice, whole, none:
        found = explain(result)
        assert np.isnan(found.prices["area"])
        assert found.reasons["prices"] in Page(found).text
    none.update(fun=np.nan, limits=None)  # As in a noisy run that ended on a failed point.
    assert "Each chart changes one variable" not in Page(explain(none)).text
    swarm = explain(minimize(plate, [(1, 9)] * 3, "pso", **PLATE))
    assert np.isnan([*swarm.importance.values()]).all()
    assert "auto" in swarm.reasons["importance"]


def test_alternatives_are_feasible_nearly_as_good_and_different():
    laws = [lambda x: x, lambda x: x + 0.01, lambda x: x + 5]
    space = {"law": Choice(laws), "x": (0, 4), "spare": Integer(0, 1, when={"law": laws[1]})}

    def fun(p):
        return {"f": 10 + p["law"](p["x"]), "g": p["x"]}

    found = explain(
        minimize(fun, space, objective="f", limits={"g": (1, None)}, max_evals=400, seed=1)
    )
    assert sorted((p["law"] is laws[1], p["spare"]) for p in found.alternatives) == [
        (True, 0),
        (True, 1),
    ]
    assert all(1 <= p["x"] < 1.2 for p in found.alternatives)


def test_the_page_tells_where_it_failed_and_keeps_text_as_text(tmp_path):
    name = '<script>alert("&")</script>'

    def fun(p):
        if p["x"] > 0.7:
            raise RuntimeError(name)
        return {name: p["x"] + len(p[name]), "<i>": p["x"], "note": name}

    space = {name: Choice(["<b>", "</svg>"]), "x": (0, 1)}
    with pytest.warns(UserWarning, match="skipped"):
        result = minimize(
            fun,
            space,
            objective=name,
            limits={"<i>": (0.2, None)},
            x0=[{name: "<b>", "x": x} for x in np.linspace(0, 1, 21)],
            on_error="skip",
            max_evals=60,
            seed=1,
        )
    page = Page(found := explain(result))
    assert page.tags.isdisjoint({"script", "b", "img"})
    assert f"RuntimeError: {name}" in page.text
    assert re.search(r"Where x is 0.7\d* or more, (\d+) of \1 did, against 0 of", page.text)
    assert "<script>" not in found.save(tmp_path / "run.html").read_text(encoding="utf-8")


def test_a_pickle_and_a_checkpoint_are_explained_as_the_result_is(tmp_path):
    call = PLATE | {"limits": {"area": (12, None)}, "checkpoint": tmp_path / "c"}
    result = minimize(plate, [(1, 9), Real(1, 9, step=0.5), (1, 9)], **call)
    texts = [
        repr(explain(each)) for each in (result, pickle.loads(pickle.dumps(result)), tmp_path / "c")
    ]
    assert texts[0] == texts[1] == texts[2]
    assert "area 0.5" in texts[0]
    assert repr(pickle.loads(pickle.dumps(explain(result)))) == texts[0]


def test_a_fit_and_a_front(tmp_path):
    t = np.linspace(0, 1, 20)
    call = {"loss": "huber", "absolute_sigma": True, "max_evals": 80, "seed": 1}
    fit = least_squares(lambda x: x[0] * t - np.sin(t), [(0, 2)], checkpoint=tmp_path / "c", **call)
    page = Page(explain(tmp_path / "c"))
    assert fit.summary() in page.text
    assert "Residuals" in page.text
    front = pareto(lambda x: [x[0], 1 - x[0] + x[1]], [(0, 1)] * 2, 2, max_evals=200, seed=1)
    found = explain(front)
    assert found.importance == pytest.approx({"x0": 0.75, "x1": 0.25}, abs=0.02)
    assert "The front" in Page(found).text
    assert max(x[1] for x in found.alternatives) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "sample", sorted(SAMPLES.rglob("*.ckpt")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_every_stored_checkpoint_has_a_page(sample):
    assert "Which variables matter" in Page(explain(sample)).text


def test_an_earlier_releases_results_have_pages():
    for result in pickle.loads((SAMPLES / "results-303cc07.pickle").read_bytes()).values():
        assert "An earlier release" in Page(explain(result)).text


def test_a_page_needs_no_plotting_library(tmp_path):
    code = (
        "import sys; sys.modules['matplotlib'] = None; import gravitate\n"
        "result = gravitate.minimize(sum, [(0, 1)], 'pso', max_evals=200, seed=1)\n"
        "gravitate.explain(result).save(sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "run.html"], check=True)
    assert "<svg" in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_long_options_that_begin_alike_get_different_ticks():
    options = [f"aluminium alloy {number}-T6 sheet" for number in (2024, 6061, 7075)]
    found = explain(
        known(lambda p: p["x"] + options.index(p["m"]), {"m": Choice(options), "x": (0, 1)})
    )
    ticks = re.findall(r">([^<]*alum[^<]*)</text>", found._repr_html_())
    assert len(set(ticks)) == 3


def test_bad_input():
    with pytest.raises(TypeError, match=r"Pass its \.result"):
        explain(Optimizer([(0, 1)]))
    with pytest.raises(FileNotFoundError, match="no checkpoint"):
        explain("absent.ckpt")
    assert "No answer" in Page(explain(Optimizer([(0, 1)]).result)).text
