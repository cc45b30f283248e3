"""The `jac` of a nonlinear constraint."""

import numpy as np
import pytest
from helpers import Recorded, assert_same
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from gravitate import Choice, Integer, Real, minimize

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def on_a_sphere(rule, dim=3, max_evals=100, **more):
    return minimize(np.sum, [(-2, 2)] * dim, constraints=rule, max_evals=max_evals, seed=1, **more)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form",
    [
        lambda g: NonlinearConstraint(g, 1, 1, jac=lambda x: 2 * x),
        lambda g: NonlinearConstraint(g, 0, 1, jac=lambda x: [list(2 * x)]),
        lambda g: NonlinearConstraint(g, 1, 1, jac=lambda x: sparse.csr_array([2 * x])),
        lambda g: {
            "type": "ineq",
            "fun": lambda x, sign: sign * (g(x) - 1),
            "jac": lambda x, sign: sign * 2 * x,
            "args": (-1,),
        },
    ],
)
def test_jac_spares_calls(form):
    with_jac, without = Recorded(lambda x: x @ x), Recorded(lambda x: x @ x)
    assert on_a_sphere(form(with_jac), 9, 150).fun == pytest.approx(-3, abs=0.01)
    on_a_sphere(NonlinearConstraint(without, 1, 1), 9, 150)
    assert len(with_jac.points) < len(without.points) / 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "slopes",
    [
        lambda p: [p["b"] * p["c"], p["a"] * p["b"], np.nan, p["a"] * p["c"], 0],
        lambda p: {"a": p["b"] * p["c"], "b": p["a"] * p["c"]},
    ],
)
def test_jac_among_names_log_scales_and_fixed_variables(slopes):
    space = {
        "a": Real(1e-3, 1e3, log=True),
        "c": (2, 2),
        "k": Choice(["u", "v"]),
        "b": (0.1, 9),
        "n": Integer(0, 1),
    }
    jac = Recorded(slopes)
    rule = NonlinearConstraint(lambda p: p["a"] * p["b"] * p["c"] + p["n"], 9, 9, jac=jac)
    result = minimize(lambda p: p["a"] + p["b"], space, constraints=rule, max_evals=200, seed=1)
    assert result.fun == pytest.approx(4, abs=1e-4)
    assert len(jac.points) > 10


@pytest.mark.parametrize(
    ("jac", "said"),
    [
        (lambda x: np.ones((3, 2)), r"returned the shape \(3, 2\), but needs \(1, 3\)"),
        (lambda x: None, "returned a NoneType"),
        (lambda x: "steep", "returned a str"),
        (lambda x: x[7], "raised IndexError"),
        (lambda x: -2 * x, "does not match"),
    ],
)
def test_a_bad_jac_is_named_and_the_run_goes_on(jac, said):
    with pytest.warns(UserWarning, match=f"Constraint 0's jac {said}") as caught:
        result = on_a_sphere(NonlinearConstraint(lambda x: x @ x, 1, 1, jac=jac))
    assert len(caught) == 1
    assert_same(result, on_a_sphere(NonlinearConstraint(lambda x: x @ x, 1, 1)))


def test_differences_stand_in_where_jac_is_not_finite():
    rule = NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: np.where(x < 0, np.nan, 2 * x))
    assert on_a_sphere(rule).fun == pytest.approx(-np.sqrt(3))


def test_published_methods_do_not_call_jac():
    jac = Recorded(lambda x: 2 * x)
    assert on_a_sphere(NonlinearConstraint(lambda x: x @ x, 1, 1, jac=jac), method="pso").success
    assert not jac.points


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        (Bounds([0, 0], [1, 1]), "2 bounds, but there are 3 variables"),
        (NonlinearConstraint(abs, [0, 0], [1, 1, 1]), "as many lower as upper"),
        (NonlinearConstraint(lambda x: x[x > 0], 0.5, 1), "same count"),
    ],
)
def test_limits_and_values_that_do_not_fit_are_named(rule, said):
    with pytest.raises(ValueError, match=said):
        on_a_sphere(rule)
