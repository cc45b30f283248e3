"""The parts of `fits.py` that try a fit's errors, intervals and bands on simulated data."""

import warnings
from typing import NamedTuple

import lmfit
import numpy as np
from counting import print_table
from joblib import Parallel, delayed
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import gravitate

SETS = 500


def decay(p, t):
    return p[0] * np.exp(-p[1] * t) + p[2]


def saturation(p, t):
    return p[0] * t / (p[1] + t)


def absorbed(p, t, rtol=1e-3):
    """A dose that is absorbed, and cleared at a rate that saturates."""

    def change(_, z):
        return -p[1] * z[0], p[1] * z[0] - p[2] * z[1] / (5 + z[1])

    return solve_ivp(change, (0, t[-1]), [p[0], 0], t_eval=t, rtol=rtol).y[1]


class Case(NamedTuple):
    model: object
    truth: list
    t: np.ndarray
    noise: float
    box: list
    masked: float = 0.0
    outliers: float = 0.0
    loss: str = "linear"


_DECAY = Case(decay, [2.5, 1.3, 0.5], np.linspace(0, 4, 60), 0.05, [(0, 10), (0, 10), (-5, 5)])
CASES = {
    "Plain": _DECAY,
    "Half masked": _DECAY._replace(masked=0.5),
    **{
        f"10 % outliers, {loss}": _DECAY._replace(outliers=0.1, loss=loss)
        for loss in ("soft_l1", "huber", "cauchy", "arctan")
    },
    "`solve_ivp`": Case(
        absorbed, [10, 1.2, 2], np.linspace(0.25, 16, 40), 0.15, [(1, 50), (0.1, 5), (0.1, 10)]
    ),
}
#: The data end long before the curve levels off.
CURVED = Case(saturation, [4, 6], np.linspace(0.25, 2, 8), 0.08, [(0, 1e4), (0, 1e4)])


def simulate(case, seed):
    """Return the residuals of one data set, and the options of its loss."""
    rng, count = np.random.default_rng([seed, 23]), len(case.t)
    true = absorbed(case.truth, case.t, 1e-10) if case.model is absorbed else None
    y = case.model(case.truth, case.t) if true is None else true
    y = y + rng.normal(0, case.noise, count)
    wild = rng.permutation(count) < case.outliers * count
    y += wild * rng.choice([-1, 1], count) * rng.uniform(5, 30, count) * case.noise
    if case.masked:
        y = np.ma.array(y, mask=rng.permutation(count) < case.masked * count)
    return lambda p: case.model(p, case.t) - y, {"loss": case.loss, "f_scale": 2 * case.noise}


def with_lmfit(residuals, start, box=None):
    """Return its minimiser and its result."""
    parameters = lmfit.Parameters()
    for k, (value, ends) in enumerate(zip(start, box or [(None, None)] * len(start), strict=True)):
        parameters.add(f"p{k}", value, True, *ends)
    minimiser = lmfit.Minimizer(
        lambda p: residuals(np.array([*p.valuesdict().values()])), parameters
    )
    return minimiser, minimiser.minimize()


def _covered(case, seed):
    """Return the share of intervals, and of points on the bands, that hold the truth."""
    (residuals, robust), t, truth = simulate(case, seed), case.t, np.array(case.truth, float)
    true = absorbed(truth, t, 1e-10) if case.model is absorbed else case.model(truth, t)
    new = true + np.random.default_rng([seed, 24]).normal(0, case.noise, len(t))

    def plain(p):
        return np.ma.compressed(residuals(p))

    def holds(x, errors, dof):
        return np.mean(abs(x - truth) <= stats.t.ppf(0.975, dof) * np.array(errors, float))

    def within(ends, values):
        return np.mean((ends[0] <= values) & (values <= ends[1]))

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = gravitate.least_squares(residuals, case.box, 1.2 * truth, 150, seed, **robust)
        has_warned = bool(said)
        bands = [fit.band(lambda p: case.model(p, t), prediction=each) for each in (False, True)]
        ends = gravitate.profile(residuals, fit)
        theirs = optimize.least_squares(plain, 1.2 * truth, **robust)
        dof = len(theirs.fun) - len(truth)
        variances = np.linalg.pinv(theirs.jac.T @ theirs.jac).diagonal() * 2 * theirs.cost / dof
        lm = with_lmfit(plain, 1.2 * truth)[1].params.values()
    return (
        holds(fit.x, fit.stderr, fit.dof),
        within(ends.T, truth),
        within(bands[0], true),
        within(bands[1], new),
        has_warned,
        holds(theirs.x, np.sqrt(variances), dof),
        holds([p.value for p in lm], [p.stderr for p in lm], dof),
    )


def coverage(_, cases=CASES | {"Strongly curved": CURVED}, sets=SETS):
    rows = []
    for name, case in cases.items():
        shares = np.mean(Parallel(-1)(delayed(_covered)(case, s) for s in range(sets)), axis=0)
        rows.append([name, *(f"{100 * share:.1f}" for share in shares)])
    print_table(
        ["Case", "Errors", "Profile", "Band", "Prediction", "Warned", "SciPy", "lmfit"], rows
    )


def _box_error(case, unit, box, has_start, seed):
    """Return the largest relative difference from the errors of a tightly converged SciPy fit."""
    residuals, truth = simulate(case, seed)[0], np.array(case.truth, float)
    best = optimize.least_squares(residuals, truth, "3-point", ftol=1e-14, xtol=1e-14)
    variances = np.linalg.inv(best.jac.T @ best.jac).diagonal()
    errors = np.sqrt(variances * 2 * best.cost / (len(best.fun) - len(truth)))
    bounds = box and (np.transpose(box(best.x, errors)) * unit).tolist()
    with warnings.catch_warnings(action="ignore"):
        start = 1.2 * truth * unit if has_start else None
        fit = gravitate.least_squares(
            lambda p: residuals(p / unit), bounds and [*map(tuple, bounds)], start, 2000, seed
        )
    return np.nan_to_num(abs(fit.stderr / unit / errors - 1).max(), nan=np.inf)


BOXES = {
    "Five errors either way": lambda x, errors: [x - 5 * errors, x + 5 * errors],
    **{f"0 to 1e{k} x": lambda x, _, k=k: [0 * x, 10.0**k * x] for k in (1, 3, 6, 9, 12)},
    **{f"-1e{k} x to 1e{k} x": lambda x, _, k=k: np.outer([-1, 1], 10.0**k * x) for k in (6, 12)},
    "None": None,
}


def boxes(_):
    cases = [_DECAY, Case(saturation, [4, 1.2], np.linspace(0, 5, 12), 0.03, [])]
    trials = [(case, unit, seed) for case in cases for seed, unit in enumerate([1, 6e-12, 1e5])]
    rows = []
    for name, box in BOXES.items():
        rows.append([name])
        for has_start in (True, False):
            if (has_start and not name.startswith("Five")) or (not has_start and box):
                jobs = (delayed(_box_error)(c, unit, box, has_start, s) for c, unit, s in trials)
                errors = np.array(Parallel(-1)(jobs))
                rows[-1].append(f"{(errors < 0.02).sum()} of {len(errors)}, {errors.max():.1e}")
            else:
                rows[-1].append("")
    print_table(["Box", "With x0: within 2 %, worst", "Without x0"], rows)


def _profiled(residuals, start):
    """Return the largest difference from lmfit's ends, as a share of their reach, and the calls."""
    calls = []

    def counted(p):
        calls.append(0)
        return residuals(p)

    with warnings.catch_warnings(action="ignore"):
        fit = gravitate.least_squares(residuals, None, start, 500, 1)
        ends, ours = gravitate.profile(counted, fit), len(calls)
        minimiser, result = with_lmfit(counted, fit.x)
        calls.clear()
        found = lmfit.conf_interval(minimiser, result, sigmas=[0.95])
    theirs = np.array([[each[0][1], each[-1][1]] for each in found.values()])
    return abs((ends - theirs) / (theirs - fit.x[:, None])).max(), ours, len(calls)


def profiles(regressions):
    found = Parallel(-1)(delayed(_profiled)(each.residuals, each.certified) for each in regressions)
    rows = [
        [each.name, f"{100 * d:.2f}", *calls]
        for each, (d, *calls) in zip(regressions, found, strict=True)
    ]
    print_table(["Problem", "Difference, %", "Our calls", "lmfit's calls"], rows)
