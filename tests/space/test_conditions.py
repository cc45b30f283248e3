"""Variables that exist only under some options of others."""

import csv
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import Recorded
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from gravitate import Choice, Integer, Optimizer, Real, least_squares, minimize, profile
from gravitate._space.domain import Domain

pytestmark = pytest.mark.filterwarnings("ignore::gravitate.methods.ScaleWarning")
#: A variable may come before the one that it depends on.
FINITE = {
    "shift": Real(0, 1, step=0.5, when={"degree": [3, 4], "scaled": True}),
    "kernel": Choice(["linear", "rbf", "poly"]),
    "gamma": Choice([0.1, None], when={"kernel": ["rbf", "poly"]}),
    "degree": Integer(2, 4, when={"kernel": "poly"}),
    "scaled": Choice([False, True]),
}
MIXED = FINITE | {"gamma": Real(1e-4, 1, log=True, when={"kernel": ["rbf", "poly"]})}


def pruned(point):
    point = dict(point)
    if point["kernel"] != "poly":
        point.pop("degree", None)
    if point["kernel"] == "linear":
        point.pop("gamma", None)
    if point.get("degree", 0) < 3 or not point["scaled"]:
        point.pop("shift", None)
    return point


def loss(p):
    gamma = np.log10(p.get("gamma") or 1)
    return (gamma + 1) ** 2 + abs(p.get("degree", 0) - 3) + abs(p.get("shift", 0) - 0.5)


def test_a_finite_space_is_used_up_exactly():
    axes = [0, 0.5, 1], ["linear", "rbf", "poly"], [0.1, None], [2, 3, 4], [False, True]
    wanted = {tuple(pruned(dict(zip(FINITE, p, strict=True))).items()) for p in product(*axes)}
    fun = Recorded(loss)
    result = minimize(fun, FINITE, max_evals=1000, seed=1)
    assert {tuple(p.items()) for p in fun.points} == wanted
    assert result.nfev == len(wanted) == 26
    assert result.message.startswith("Every point was tried")


def test_a_small_space_whose_product_is_vast_is_used_up():
    space = {"kind": Choice(range(12))}
    space |= {f"n{k}": Integer(1, 9, when={"kind": k}) for k in range(12)}
    result = minimize(lambda p: sum(p.values()), space, max_evals=1000, seed=1)
    assert result.nfev == 108
    assert result.message.startswith("Every point was tried")


@given(st.data())
def test_the_listing_is_that_of_a_plain_loop(data):
    space = {}
    for name in "abcde":
        parents = data.draw(st.sets(st.sampled_from([*space]), max_size=2)) if space else ()
        when = {p: data.draw(st.sets(st.integers(0, 2), min_size=1)) for p in sorted(parents)}
        space[name] = Integer(0, 2, when=when)
    wanted = set()
    for values in product(range(3), repeat=5):
        point = {}
        for name, value in zip(space, values, strict=True):
            if all(point.get(p) in allowed for p, allowed in (space[name].when or {}).items()):
                point[name] = value
        wanted.add(frozenset(point.items()))
    names = data.draw(st.permutations([*space]))
    domain = Domain(names, [space[name] for name in names])
    listed = [frozenset(p.items()) for p in domain.points(domain.every_row(len(wanted)))]
    assert set(listed) == wanted
    assert len(listed) == len(wanted)
    assert domain.every_row(len(wanted) - 1) is None


def test_every_method_leaves_absent_variables_out(method):
    fun = Recorded(loss)
    result = minimize(
        fun, MIXED, method, x0={"kernel": "linear", "scaled": True}, max_evals=600, seed=1
    )
    assert fun.points[0] == {"kernel": "linear", "scaled": True}
    assert all(pruned(dict.fromkeys(MIXED, 9) | p) == p for p in [*fun.points, result.x])
    if method == "auto":
        assert result.fun < 1e-12
        assert len({tuple(p.items()) for p in fun.points}) == 600


def test_an_option_may_be_a_tuple():
    space = {"shape": Choice([(8,), (8, 8), 8]), "rate": Choice([1], when={"shape": (8, 8)})}
    fun = Recorded(len)
    minimize(fun, space)
    assert [p["shape"] for p in fun.points if "rate" in p] == [(8, 8)]


def test_a_stepped_parent_is_named_by_its_values(tmp_path):
    space = {"n": Integer(5, 35, step=10), "x": Choice([1], when={"n": range(15, 30, 10)})}
    Optimizer(space).save(tmp_path / "run.ckpt")
    points = Optimizer.load(tmp_path / "run.ckpt").ask(4)
    assert sorted(p["n"] for p in points if "x" in p) == [15, 25]


def test_logs_and_tables_have_gaps_and_read_back(tmp_path):
    first = minimize(loss, FINITE, max_evals=20, seed=1, log=tmp_path / "log.csv")
    with (tmp_path / "log.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert all(bool(row["degree"]) == (row["kernel"] == "poly") for row in rows)
    table = pd.DataFrame(first.trials)
    assert (table["degree"].isna() == (table["kernel"] != "poly")).all()
    for known in (tmp_path / "log.csv", (table[[*FINITE]], table["value"])):
        assert minimize(loss, FINITE, known=known, max_evals=99, seed=2).nfev == 26 - 20


def test_a_blank_for_a_variable_that_is_present_is_noticed(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("shift,kernel,gamma,degree,scaled,value\n,poly,0.1,,True,1\n,rbf,0.1,,True,2\n")
    with pytest.warns(UserWarning, match="line 2"):
        assert Optimizer(FINITE, known=path).result.fun == 2


def test_a_value_for_an_absent_variable_is_ignored():
    optimizer = Optimizer(FINITE, x0={"kernel": "linear", "scaled": True}, max_evals=9, seed=1)
    (point,) = optimizer.ask(1)
    optimizer.tell([1], [point | {"degree": 99, "gamma": "", "shift": pd.NA}])
    assert not len(optimizer.pending)
    assert optimizer.result.x == point


def test_an_absent_variable_counts_as_zero_in_a_linear_constraint():
    space = {"layers": Integer(1, 2), "a": Real(1, 9), "b": Real(4, 9, when={"layers": 2})}
    fun, rule = Recorded(lambda p: -p["a"] - 1.1 * p.get("b", 0)), LinearConstraint([0, 1, 1], ub=7)
    result = minimize(fun, space, constraints=rule, max_evals=150, seed=1)
    assert result.x == pytest.approx({"layers": 2, "a": 1, "b": 6})
    assert max(p["a"] for p in fun.points) > 3
    assert max(p["a"] + p.get("b", 0) for p in fun.points) <= 7


@pytest.mark.parametrize("rule", [(), LinearConstraint([[0, 1, 1, 1]], ub=9)])
def test_a_fit_is_that_of_the_model_which_it_chose(rule):
    t = np.linspace(0, 1, 25)
    y = 2 * np.exp(-3 * t) + 0.02 * np.cos(50 * t)

    def curve(p):
        return p["size"] * (np.exp(-p["rate"] * t) if "rate" in p else 1 - p["slope"] * t)

    plain = {"size": Real(0, 9), "rate": Real(0, 9)}
    space = {"model": Choice(["line", "decay"]), "slope": Real(0, 5, when={"model": "line"})}
    space |= plain | {"rate": Real(0, 9, when={"model": "decay"})}
    fit = least_squares(lambda p: curve(p) - y, space, constraints=rule, max_evals=300, seed=1)
    fit, alone = (
        pickle.loads(pickle.dumps(fit)),
        least_squares(lambda p: curve(p) - y, plain, max_evals=200, seed=1),
    )
    assert [*fit.x] == [*fit.stderr] == ["model", "size", "rate"]
    assert fit.dof == alone.dof
    np.testing.assert_allclose(fit.covariance[1:, 1:], alone.covariance, rtol=1e-3)
    np.testing.assert_allclose(fit.band(curve), alone.band(curve), rtol=1e-4)
    ours, theirs = (profile(lambda p: curve(p) - y, each)["rate"] for each in (fit, alone))
    assert ours == pytest.approx(theirs, rel=1e-3)
    assert "slope" not in fit.summary()


def with_when(**when):
    return Optimizer(
        {
            "kind": Choice(["a", "b"]),
            "n": Integer(0, 8, step=2),
            "r": (0, 1),
            "x": Real(0, 1, when=when),
        }
    )


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: with_when(kynd="a"), "'x'.*'kynd'; did you mean kind"),
        (lambda: with_when(kind=["a", "c"]), r"'x'.*'kind' cannot be 'c'.*\('a', 'b'\)"),
        (lambda: with_when(n=3), "'n' cannot be 3"),
        (lambda: with_when(n=10), "'n' cannot be 10"),
        (lambda: with_when(kind=[]), "no option of 'kind'"),
        (lambda: with_when(r=0), "'r' is a Real"),
        (
            lambda: Optimizer({k: Integer(0, 1, when={p: 1}) for k, p in ("ab", "bc", "ca")}),
            "circle: 'a' needs 'b' needs 'c' needs 'a'",
        ),
        (lambda: Optimizer({"a": Integer(0, 1, when={"a": 1})}), "circle: 'a' needs 'a'"),
        (lambda: Optimizer([Real(0, 1, when={"a": 1})]), "as a dict"),
        (lambda: Real(0, 1, when="kind"), "when must be a dict"),
        (lambda: Real(0, None, when={"a": 1}), "finite bounds"),
        (lambda: Optimizer(FINITE, x0={"kernel": "rbf", "scaled": True}), "lacks 'gamma'"),
    ],
)
def test_bad_input(call, said):
    with pytest.raises((ValueError, TypeError), match=said):
        call()
