import numpy as np
import pytest
from decay_fit import BEST, ERRORS, NOISE, T, Y, assert_right, decay, fitted, residuals
from helpers import Recorded, assert_same
from scipy import optimize, sparse

from gravitate import Integer, Real
from gravitate._numerics.losses import Loss

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROBUST = ["soft_l1", "huber", "cauchy", "arctan"]
WILD = np.where(np.arange(len(T)) % 10 == 7, np.resize([1.0] * 10 + [-2.0] * 10, len(T)), 0)


def spoilt(p):
    return residuals(p) - WILD


def jac(p):
    fall = np.exp(-p[1] * T)
    return np.column_stack([fall, -p[0] * T * fall, np.ones(len(T))])


@pytest.mark.parametrize("loss", ["linear", *ROBUST])
@pytest.mark.parametrize("given", [None, jac])
def test_a_loss_gives_scipys_fit(loss, given):
    fit = fitted(spoilt, loss=loss, f_scale=0.1, jac=given, max_evals=500)
    tight = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-14)
    theirs = optimize.least_squares(spoilt, BEST, jac, loss=loss, f_scale=0.1, **tight)
    assert fit.cost == pytest.approx(theirs.cost, 1e-9)
    for field in ("x", "fun", "jac"):
        np.testing.assert_allclose(fit[field], theirs[field], atol=1e-3)
    assert fit.optimality < 1e-4


@pytest.mark.parametrize("name", ROBUST)
def test_a_losss_derivatives(name):
    loss, r, h = Loss(name, 0.7), np.array([-3, -0.9, 0.2, 1.5]), 1e-6
    slopes = [(loss.cost(r + h * axis) - loss.cost(r - h * axis)) / (2 * h) for axis in np.eye(4)]
    np.testing.assert_allclose(loss.pull(r), slopes, 1e-6)
    bends = (loss.pull(r + h) - loss.pull(r - h)) / (2 * h)
    np.testing.assert_allclose(loss.curvature(r), bends, atol=1e-6)


@pytest.mark.parametrize("loss", ROBUST)
def test_outliers_do_not_inflate_robust_errors(loss):
    assert (fitted(spoilt).stderr > 10 * ERRORS).all()
    ratios = fitted(spoilt, loss=loss, f_scale=0.1, max_evals=400).stderr / ERRORS
    assert ((ratios > 0.9) & (ratios < 1.7)).all()


def test_the_error_of_hubers_mean_against_his_formula():
    y = np.append(NOISE, [3, 4, -5])
    fit = fitted(lambda p: p - y, [(-9, 9)], loss="huber", f_scale=0.06)
    psi, n = fit.fun.clip(-0.06, 0.06), len(y)
    inside = np.mean(abs(fit.fun) <= 0.06)
    k = 1 + (1 - inside) / inside / n
    assert fit.stderr[0] == pytest.approx(k * np.sqrt(psi @ psi / (n - 1) / n) / inside)


def test_known_errors_under_a_loss():
    """Huber's loss at 1.345 has 95 % of the efficiency of least squares."""
    y = np.random.default_rng(1).normal(size=5000)
    fit = fitted(lambda p: p - y, [(-9, 9)], loss="huber", f_scale=1.345, absolute_sigma=True)
    assert fit.stderr[0] == pytest.approx((0.95 * len(y)) ** -0.5, 0.005)


def test_an_f_scale_far_below_the_scatter_is_named():
    with pytest.warns(UserWarning, match=r"far outside f_scale=0.0001.*which is 0.0"):
        fitted(loss="huber", f_scale=1e-4, x0=BEST)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loss": "tukey"}, "linear, soft_l1, huber, cauchy, arctan"),
        ({"loss": "huber", "f_scale": 0}, "f_scale"),
        ({"jac": np.eye(3)}, "jac must be a function"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        fitted(**options)


def test_a_checkpoint_keeps_to_its_loss(tmp_path):
    fitted(loss="huber", checkpoint=tmp_path / "c")
    with pytest.raises(ValueError, match=r"huber at 1.0 there.*huber at 2.0 here"):
        fitted(loss="huber", f_scale=2, checkpoint=tmp_path / "c")


def test_a_jacobian_saves_calls_and_is_counted_apart():
    options, counted = {"x0": [1, 3, 0], "target": 1.000001 * fitted().cost}, Recorded(jac)
    fit = fitted(fun := Recorded(residuals), jac=counted, **options)
    assert (fit.nfev, fit.njev) == (len(fun.points), len(counted.points))
    assert fit.nfev < 0.6 * fitted(**options).nfev
    np.testing.assert_allclose(fit.stderr, ERRORS, 0.002)


@pytest.mark.parametrize(
    "form",
    [
        lambda p: jac([*p.values()]),
        lambda p: sparse.csr_array(jac([*p.values()])),
        lambda p: dict(zip(p, jac([*p.values()]).T, strict=True)),
    ],
)
def test_the_forms_of_a_jacobian(form):
    box = {"size": (0, 10), "rate": Real(0.01, 10, log=True), "level": (-5, 5)}
    fit = fitted(lambda p: residuals(p.values()), box, jac=form)
    np.testing.assert_allclose([*fit.stderr.values()], ERRORS, 1e-3)
    np.testing.assert_allclose(fit.jac, jac([*fit.x.values()]), 1e-6)


def test_a_jacobian_with_other_features(tmp_path):
    assert_right(
        fitted(
            lambda x, k: [*map(residuals, x)], jac=lambda x, k: [*map(jac, x)], batch=True, args=1
        )
    )
    gap = np.ma.array(Y, mask=T > 3)
    masked = [fitted(lambda p: decay(T, *p) - gap, jac=each) for each in (jac, None)]
    np.testing.assert_allclose(masked[0].stderr, masked[1].stderr, 1e-4)
    rule = optimize.LinearConstraint([1, 0, 1], 2.9, 2.9)
    tied = [fitted(constraints=rule, jac=each) for each in (jac, None)]
    np.testing.assert_allclose(tied[0].stderr, tied[1].stderr, 1e-4)
    whole = fitted(lambda p: residuals(p), [(0, 10), (0, 10), Integer(-3, 3)], jac=jac)
    assert np.isnan(whole.stderr).tolist() == [False, False, True]
    fitted(jac=jac, checkpoint=tmp_path / "c", callback=lambda so_far: so_far.nfev > 20)
    assert_same(fitted(jac=jac, checkpoint=tmp_path / "c"), fitted(jac=jac))


@pytest.mark.parametrize("factor", [-1, 0, 1.02, 3])
def test_a_wrong_jacobian_is_named_and_spoils_nothing(factor):
    with pytest.warns(UserWarning, match=r"jac disagrees .* for x\[1\]\. "):
        fit = fitted(jac=lambda p: jac(p) * [1, factor, 1], x0=[2, 1, 0], max_evals=500)
    assert_right(fit, 1e-5)


def test_a_jacobian_of_the_wrong_shape_is_named_at_its_first_call():
    turned = Recorded(lambda p: jac(p).T)
    with pytest.raises(ValueError, match=r"shape \(3, 40\), but needs \(40, 3\)"):
        fitted(jac=turned, on_error="skip")
    assert len(turned.points) == 1


def test_where_a_jacobian_has_no_value_differences_serve():
    assert_right(fitted(jac=lambda p: jac(p) * np.nan))
    with pytest.warns(UserWarning, match="jac raised ZeroDivisionError"):
        assert_right(fitted(jac=lambda p: 1 / 0, on_error="skip"))
