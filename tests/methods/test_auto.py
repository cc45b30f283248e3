import math
import tracemalloc
from typing import get_args

import numpy as np
import pytest
from helpers import assert_same

from gravitate import Choice, Optimizer, methods, minimize, problems
from gravitate._auto.local.line_search import next_step
from gravitate._auto.models import quadratics
from gravitate._auto.populations import lshade
from gravitate._auto.populations.gaussian import Gaussian, Steering
from gravitate._auto.schedule import Phase


def solve(problem, evals, seed=0, **options):
    return minimize(problem, problem.bounds, max_evals=evals, seed=seed, **options)


def spending(fun, bounds, evals):
    """Return the evaluations that each step of the schedule took."""
    optimizer, spent = Optimizer(bounds, max_evals=evals, seed=0), {}
    while not optimizer.done:
        points, step = optimizer.ask(), optimizer._run.strategy.step
        spent[step] = spent.get(step, 0) + len(points)
        optimizer.tell(fun(points))
    return spent


@pytest.mark.parametrize(
    ("name", "options", "evals"),
    [
        ("schwefel_1_2", {"rotate": 1}, 600),  # The descent.
        ("rosenbrock", {}, 6_000),
        ("schwefel_2_26", {}, 3_000),  # Brent-STEP.
        ("ackley", {"rotate": 1}, 10_000),  # CMA-ES.
        ("step", {"rotate": 1}, 5_000),
        ("schwefel_2_21", {"rotate": 1}, 10_000),
    ],
)
def test_solves_each_kind_of_landscape(name, options, evals):
    problem = problems.get(name, 10, shift=1, **options)
    solved = [
        solve(problem, evals, seed, target=problem.optimum + 1e-7).success for seed in range(5)
    ]
    assert sum(solved) >= 4


@pytest.mark.slow
def test_a_tiny_budget_beats_random_search():
    problem = problems.get("schwefel_2_22", 5, shift=1)
    found = [solve(problem, 60, seed).fun for seed in range(25)]
    random = problem(np.random.default_rng(0).uniform(-10, 10, (1500, 5))).reshape(25, 60).min(1)
    assert np.median(found) < np.median(random) / 4


@pytest.mark.parametrize("evals", [100, 20_000])
@pytest.mark.parametrize(
    ("units", "gain"),
    [(2.0**-20, 1), (2.0 ** np.arange(-20, 30, 10), 1), (1, 2.0**-30), (1, 2.0**30)],
)
def test_units_change_nothing(units, gain, evals):
    """Powers of two scale without rounding, so the whole run is the same."""
    problem = problems.get("rastrigin", 5, shift=1, rotate=1)

    def history(units, gain):
        def fun(x):  # Without a tilt, equal valleys would put the size of a vast range in doubt.
            return gain * (problem(x / units) + (x / units) @ np.sqrt([2, 3, 5, 7, 11]) / 10)

        bounds = np.transpose(np.transpose(problem.bounds) * units)
        return minimize(fun, bounds, max_evals=evals, seed=0, batch=True).history / [1, gain]

    np.testing.assert_array_equal(history(units, gain), history(1, 1))


@pytest.mark.slow
@pytest.mark.parametrize("place", [0, 0.8, 1])
@pytest.mark.parametrize("power", [1, 2])
def test_the_optimum_may_lie_anywhere(place, power):
    weights = np.logspace(0, 2, 8)

    def fun(x):
        return np.abs((x - place).cumsum(axis=1)) ** power @ weights

    runs = [minimize(fun, [(-1, 1)] * 8, max_evals=10_000, seed=s, batch=True) for s in range(5)]
    assert np.median([run.fun for run in runs]) < 1e-5


@pytest.mark.parametrize("name", ["noisy_quartic", "step"])
def test_descent_gives_up_on_noise_and_steps(name):
    problem = problems.get(name, 20, shift=1, rotate=1)
    spent = spending(problem, problem.bounds, 4_000)
    assert spent["smoothness"] == 5
    assert not spent.keys() & {"descent", "restart-descent"}


def test_keeps_looking_when_nearly_all_is_nan():
    def island(x):
        return np.where((abs(x - 3) < 0.8).all(axis=1), ((x - 3.1) ** 2).sum(axis=1), np.nan)

    assert minimize(island, [(-5, 5)] * 4, max_evals=10_000, seed=0, batch=True).fun < 1e-12


def test_a_starting_point_guides_the_search():
    def well(x):
        return min(abs(x - 0.7).sum() - 0.2, abs(x - 0.2).sum() ** 0.5)

    assert minimize(well, [(0, 1)] * 8, x0=[0.71] * 8, max_evals=4000, seed=0).fun < -0.199


@pytest.mark.parametrize("evals", [160, 16_000])
def test_min_batch(evals):
    problem, sizes = problems.get("rosenbrock", 3, shift=1), []

    def fun(rows):
        sizes.append(len(rows))
        return problem(rows)

    result = minimize(
        fun, problem.bounds, methods.Auto(min_batch=16), max_evals=evals, seed=0, batch=True
    )
    assert not np.any(np.array(sizes) % 16)
    assert result.fun < (1e-9 if evals > 1000 else result.history[0, 1] / 10)


@pytest.mark.parametrize("name", ["sphere", "step"])
def test_a_thousand_dimensions(name, monkeypatch):
    for cubic in ("eigh", "cholesky", "solve"):
        monkeypatch.setattr(np.linalg, cubic, pytest.fail)
    problem = problems.get(name, 1000, shift=1)
    tracemalloc.start()
    result = solve(problem, 12_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.fun < result.history[0, 1] / 10
    assert peak < 200e6


@pytest.mark.slow
def test_every_step_survives_a_checkpoint(tmp_path):
    steps = set()
    for name, dim, evals in [
        ("branin", 2, 50),
        ("schwefel_2_21", 2, 9_000),
        ("schwefel_2_26", 2, 9_000),
    ]:
        problem = problems.get(name, dim)
        options = {"max_evals": evals, "seed": 0, "x0": [1, 1]}
        optimizer, last = Optimizer(problem.bounds, **options), None
        while not optimizer.done:
            step = optimizer._run.strategy.step
            if step != last or optimizer.result.nit % 20 == 0:
                optimizer.save(tmp_path / "c")
                optimizer, last = Optimizer.load(tmp_path / "c"), step
                steps.add(type(optimizer._run.strategy.phase).__name__)
            optimizer.tell(problem(optimizer.ask()))
        assert_same(optimizer.result, minimize(problem, problem.bounds, **options))
    assert steps == {kind.__name__ for kind in get_args(Phase)} - {"CoordinateSearch", "NoisyCMAES"}


def hansens_rates(size, n):
    """Table 1 of Hansen's tutorial (arXiv:1604.00772), with the one departure that is marked."""
    raw = np.array([np.log((size + 1) / 2) - np.log(i) for i in range(1, size + 1)])  # Eq. 49
    good, bad = raw[raw > 0], raw[raw < 0]
    mu, bad_mu = good.sum() ** 2 / (good**2).sum(), bad.sum() ** 2 / (bad**2).sum()
    c_sigma = (mu + 2) / (n + mu + 5)  # Eq. 55
    d_sigma = 1 + 2 * max(0, np.sqrt((mu - 1) / (n + 1)) - 1) + c_sigma
    c_c = (4 + mu / n) / (n + 4 + 2 * mu / n)  # Eq. 56
    c_1 = 2 / ((n + 1.3) ** 2 + mu)  # Eq. 57
    c_mu = 2 * (1 / 4 + mu + 1 / mu - 2) / ((n + 2) ** 2 + 2 * mu / 2)  # Eq. 58
    c_mu = min(1.5 * c_mu, 0.85)  # auto learns C faster than the paper does.
    alpha = min(1 + c_1 / c_mu, 1 + 2 * bad_mu / (mu + 2), (1 - c_1 - c_mu) / (n * c_mu))
    weights = np.where(raw >= 0, raw / good.sum(), alpha * raw / abs(bad).sum())  # Eq. 53
    return weights, (mu, c_sigma, d_sigma, c_c, c_1, c_mu)


@pytest.mark.parametrize(("size", "dim"), [(8, 3), (7, 2), (6, 20), (40, 3), (300, 4)])
def test_cma_es_follows_its_equations(size, dim):
    gaussian, rng = Gaussian.around(np.full(dim, 0.5), 0.1), np.random.default_rng(0)
    gaussian.sample(size, rng)
    order, z = rng.permutation(size), gaussian.normals
    w, (mu, c_sigma, d_sigma, c_c, c_1, c_mu) = hansens_rates(size, dim)
    shift = sum(w[rank] * z[order[rank]] for rank in range(size // 2))
    expected = (1 - c_1 - c_mu * w.sum()) * np.eye(dim) + c_1 * c_c * (2 - c_c) * mu * np.outer(
        shift, shift
    )
    for weight, step in zip(w, z[order], strict=True):
        expected += (
            c_mu * weight * (1 if weight > 0 else dim / (step @ step)) * np.outer(step, step)
        )
    usual = np.sqrt(2) * math.gamma((dim + 1) / 2) / math.gamma(dim / 2)  # E|N(0, I)|
    length = np.sqrt(c_sigma * (2 - c_sigma) * mu) * np.linalg.norm(shift) / usual
    gaussian.adapt(order)
    np.testing.assert_allclose(gaussian.mean, 0.5 + 0.1 * shift)
    sigma = 0.1 * np.exp(c_sigma / d_sigma * (length - 1))
    np.testing.assert_allclose(
        gaussian.sigma**2 * gaussian.covariance, sigma**2 * expected, rtol=1e-3
    )


def test_the_line_search_finds_a_parabola_in_one_step():
    def change(t):
        return (t - 0.3) ** 2 - 0.09

    assert next_step([(0, 0), (1, change(1))], -0.6, 9) == pytest.approx(0.3)
    assert next_step([(0, 0), (1, change(1)), (0.3, change(0.3))], -0.6, 9) is None


@pytest.mark.parametrize(("dim", "budget"), [(2, 30), (6, 120)])
@pytest.mark.slow
def test_a_small_budget_solves_a_narrow_valley(dim, budget):
    problem = problems.get("schwefel_1_2", dim, shift=1, rotate=1)
    assert np.median([solve(problem, budget, seed).fun for seed in range(5)]) < 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_choices_in_no_order_whose_real_optima_differ(seed):
    rng = np.random.default_rng(seed)
    costs, centres = rng.random((3, 6)), rng.uniform(-3, 3, 6)
    space = {name: Choice(range(6)) for name in "abc"} | {"x": (-4, 4)}

    def fun(p):
        return costs[range(3), [p["a"], p["b"], p["c"]]].sum() + (p["x"] - centres[p["a"]]) ** 2

    assert minimize(fun, space, max_evals=600, seed=1).fun == pytest.approx(costs.min(1).sum())


def test_a_creeping_descent_leaves_the_budget_to_the_populations():
    problem = problems.get("bbob/f6", 20)
    spent = spending(problem, problem.bounds, 10_000)
    assert spent["descent"] < spent["cma-es"] / 2


def test_the_steering_recovers_a_quadratic_and_steers_towards_it():
    points, hessian = np.random.default_rng(1).normal(size=(20, 2)), np.array([[9.0, 2], [2, 1]])
    values = ((points - [0.1, 0.2]) @ hessian * (points - [0.1, 0.2])).sum(axis=1) / 2
    gradient, found, error, unexplained = quadratics.fit(points, values)
    np.testing.assert_allclose(found * np.ptp(values), hessian, rtol=1e-6)
    np.testing.assert_allclose(gradient * np.ptp(values), -hessian @ [0.1, 0.2], rtol=1e-6)
    assert max(error, unexplained) < 1e-8
    steering, gaussian = Steering(), Gaussian.around(np.zeros(2), 1.0)
    steering.remember(points, values, 8)
    steering.steer(gaussian)
    np.testing.assert_allclose([steering.minimum, gaussian.mean], [[0.1, 0.2], [0.03, 0.06]], 1e-5)
    assert np.linalg.cond(gaussian.covariance) == pytest.approx(np.linalg.cond(hessian) ** 0.3)
    assert gaussian.covariance[0, 0] < gaussian.covariance[1, 1]


def test_l_shade_crosses_in_either_frame_and_stays_in_the_box():
    rng = np.random.default_rng(0)
    x, steps = rng.uniform(0.4, 0.6, (3, 3)), rng.uniform(-0.1, 0.1, (3, 3))
    frame, kept = np.linalg.qr(rng.normal(size=(3, 3)))[0], np.tri(3, dtype=bool)
    found = lshade.crossed(x, steps, kept, np.array([False, True, False]), frame)
    for i, axes in enumerate([np.eye(3), frame, np.eye(3)]):
        np.testing.assert_allclose(found[i], x[i] + axes @ (steps[i] @ axes * kept[i]))
    found = lshade.crossed(x[:1], np.array([[2.0, -2, 0]]), kept[2:], np.zeros(1, bool), frame)
    np.testing.assert_allclose(found[0], [(1 + x[0, 0]) / 2, x[0, 1] / 2, x[0, 2]])


def test_l_shade_remembers_the_lehmer_means():
    memory = lshade.SuccessHistory(np.zeros(6), np.zeros((2, 6)), [0.0, 0.0])
    f, cr = np.array([[0.5, 0.9, 0.2], [0.3, 0.6, 0.8]])
    memory.learn(np.array([1.0, -1, 3]), f, cr, np.array([0, 1, 0]))
    expected = [(0.25 + 3 * 0.04) / (0.5 + 3 * 0.2), (0.09 + 3 * 0.64) / (0.3 + 2.4) / 2, 0, 0.1, 0]
    found = [memory.f[memory.slot], *memory.cr[:, memory.slot], *memory.success]
    np.testing.assert_allclose(found, expected)


def test_a_variance_that_turns_negative_is_set_aside():
    gaussian = Gaussian.around(np.array([0.5]), 0.1)
    gaussian.reshape(np.array([[-0.25]]))
    assert (gaussian.sigma, gaussian.root.tolist()) == (0.05, [[1]])
