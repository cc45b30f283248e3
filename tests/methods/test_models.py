"""What `auto` and `pareto` do with dozens of evaluations."""

import moocore
import numpy as np
import pytest
from helpers import Recorded
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_info, threadpool_limits

from gravitate import Choice, Integer, Optimizer, minimize, pareto
from gravitate._auto.models import gaussian_process, quadratics
from gravitate._auto.models.model_search import ModelSearch
from gravitate._auto.models.training_data import TrainingData

CUBE = [(0, 1)] * 3
GOAL = np.array([0.2, 0.7, 0.55])
DESIGN = {"objective": "f", "limits": {"g": (None, 0)}}


def valley(x):
    """A smooth function that is no quadratic, with its least value 0 at GOAL."""
    return float(np.sum(np.expm1(np.cumsum(x - GOAL)) ** 2))


def in_rounds(optimizer, fun, size):
    while not optimizer.done:
        optimizer.tell([fun(x) for x in optimizer.ask(size)])
    return optimizer.result


def phase_of(optimizer):
    return optimizer._run.strategy.phase


def test_a_smooth_optimum_is_finished_to_many_digits():
    assert minimize(valley, CUBE, max_evals=70, seed=1).fun < 1e-9


def test_the_deeper_of_two_wells_is_found_from_the_other():
    def wells(x):
        return -np.exp(-30 * np.sum((x - 0.2) ** 2)) - 2 * np.exp(-30 * np.sum((x - 0.8) ** 2))

    runs = [minimize(wells, CUBE[:2], x0=[0.2, 0.2], max_evals=40, seed=s) for s in range(4)]
    assert max(run.fun for run in runs) < -1.999


@pytest.mark.parametrize("size", [1, 5])
def test_an_optimum_on_a_curved_limit_is_reached(size):
    optimizer = Optimizer(CUBE, **DESIGN, max_evals=60, seed=1)
    result = in_rounds(optimizer, lambda x: {"f": -x.sum(), "g": x @ x - 1}, size)
    assert result.fun == pytest.approx(-(3**0.5), abs=2e-3)


def test_hundreds_of_limits_take_a_few_models():
    ways = np.random.default_rng(0).dirichlet([1, 1, 1], 300)
    optimizer = Optimizer(CUBE, **DESIGN, max_evals=40, seed=1)
    result = in_rounds(optimizer, lambda x: {"f": -x.sum(), "g": ways @ x - 0.5}, 4)
    assert result.fun == pytest.approx(-1.5, rel=0.03)
    assert phase_of(optimizer).models == 11


@pytest.mark.parametrize(
    ("rule", "least"),
    [
        (LinearConstraint([[1, 1, 1]], 1, 1), 0.45**2 / 3),
        (NonlinearConstraint(lambda x: x @ x, 0, 0.25), (np.linalg.norm(GOAL) - 0.5) ** 2),
    ],
)
def test_constraints_hold_at_every_point_of_a_round(rule, least):
    fun = Recorded(lambda x: np.sum((x - GOAL) ** 2))
    result = in_rounds(Optimizer(CUBE, constraints=rule, max_evals=32, seed=1), fun, 4)
    assert (len(fun.points), result.fun) == (32, pytest.approx(least, rel=2e-3))


@pytest.mark.parametrize("crash", [np.nan, 1e9])
def test_an_optimum_at_the_edge_of_a_region_that_crashes_is_approached(crash):
    def fun(x):
        return crash if x[0] + x[1] > 0.7 else np.sum((x - GOAL) ** 2)

    assert np.median([minimize(fun, CUBE, max_evals=50, seed=s).fun for s in range(3)]) < 0.023


def test_whole_numbers_and_choices_are_modelled():
    space = {"n": Integer(1, 40), "k": Choice([*"abcde"]), "x": (0, 1)}

    def fun(p):
        return (p["n"] - 27) ** 2 / 400 + "dbeac".index(p["k"]) / 5 + (p["x"] - 0.3) ** 2

    result = in_rounds(Optimizer(space, max_evals=40, seed=1), fun, 4)
    assert result.x == {"n": 27, "k": "d", "x": pytest.approx(0.3, abs=0.01)}


def test_known_points_guide_the_first_step_and_a_round_has_no_twins():
    known = np.random.default_rng(0).random((14, 3))
    values = np.sum((known - GOAL) ** 2, axis=1)
    optimizer = Optimizer(CUBE, known=(known, values), max_evals=12, seed=1)
    points = np.vstack([optimizer.ask(3), optimizer.ask(1), optimizer.ask(2)])
    assert np.sum((points - GOAL) ** 2, axis=1).min() < values.min() / 10
    assert pdist(points, "chebyshev").min() > 0.005


def test_a_lost_point_of_the_first_sample_does_not_hold_up_the_models():
    optimizer = Optimizer(CUBE, max_evals=40, seed=1)
    optimizer.ask(1)
    for _ in range(35):
        points = optimizer.ask(1)
        optimizer.tell([valley(points[0])], points)
    assert optimizer.result.fun < 1e-3


@pytest.mark.parametrize("budget", [40, 400])
def test_a_limit_that_no_point_breaks_changes_nothing(budget):
    def rugged(x):
        return float(np.sum((x - GOAL) ** 2 + 1 - np.cos(40 * (x - GOAL))))

    free = minimize(rugged, CUBE, max_evals=budget, target=1e-9, seed=1)
    limited = minimize(
        lambda x: {"f": rugged(x), "g": x[0] - 2},
        CUBE,
        **DESIGN,
        max_evals=budget,
        target=1e-9,
        seed=1,
    )
    assert limited.history.tolist() == free.history.tolist()


def test_a_limit_that_is_first_broken_by_a_descent_is_heeded_from_then_on():
    def fun(x):
        return {"f": (square := np.sum((x - GOAL) ** 2)) + x[0] / 100, "g": 4e-4 - square}

    result = minimize(fun, CUBE, **DESIGN, max_evals=5000, target=0.0022 + 1e-7, seed=1)
    assert result.success
    assert result.nfev < 150


def test_the_models_hand_over_once_they_stall_and_sooner_if_much_is_left():
    def handover(budget):
        optimizer = Optimizer(CUBE, max_evals=budget, seed=1)
        optimizer.tell([0.0] * len(optimizer.ask()))
        while not optimizer.done and isinstance(phase_of(optimizer), ModelSearch):
            optimizer.tell([0.0] * len(optimizer.ask()))
        return optimizer.result.nfev

    assert handover(5000) == 8 < handover(1000) < handover(200) < handover(60) == 60


def test_models_that_keep_gaining_stop_at_their_allowance():
    optimizer, falling = Optimizer(CUBE, max_evals=4000, seed=1), iter(range(0, -100, -1))
    while optimizer.result.nfev < 10 or isinstance(phase_of(optimizer), ModelSearch):
        optimizer.tell([next(falling) for _ in optimizer.ask()])
    assert 40 < optimizer.result.nfev < 60


AWKWARD = {
    "equal values": lambda rng: (rng.random((20, 3)), np.ones(20)),
    "nearly equal points": lambda rng: (0.5 + 1e-15 * rng.random((20, 3)), rng.random(20)),
    "one point often": lambda rng: (np.full((20, 3), 0.5), rng.random(20)),
    "a huge value": lambda rng: (rng.random((20, 3)), np.append(1e300, 1 + rng.random(19))),
    "a huge gain": lambda rng: (rng.random((20, 3)), np.append(-1e300, rng.random(19))),
    "tiny values": lambda rng: (rng.random((20, 3)), 1e-310 * rng.random(20)),
    "a long log": lambda rng: (rng.random((100_000, 3)), 1 + rng.random(100_000)),
}


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_neither_end_a_run_nor_stall_it(name, noisy):
    known = AWKWARD[name](np.random.default_rng(0))
    fun = Recorded(lambda x: 1.0 if name == "equal values" else valley(x))
    result = minimize(fun, CUBE, known=known, noisy=noisy, max_evals=15, seed=1)
    assert result.nfev == 15
    assert len(np.unique(fun.points, axis=0)) >= (2 if noisy else 15)


@pytest.mark.parametrize("noisy", [False, True])
def test_the_search_goes_on_without_a_model_that_cannot_be_fitted(monkeypatch, noisy):
    def refuse(covariance):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(gaussian_process, "inverse_root", refuse)
    result = minimize(valley, CUBE, noisy=noisy, max_evals=50, seed=1)
    assert (result.nfev, result.fun < (1 if noisy else 0.01)) == (50, True)
    monkeypatch.setattr(quadratics, "inverse_root", refuse)
    assert minimize(valley, CUBE, noisy=noisy, max_evals=50, seed=1).nfev == 50
    front = pareto(lambda x: x[:2], CUBE, 2, noisy=noisy, max_evals=30, seed=1)
    assert (front.nfev, len(front.x) > 0) == (30, True)


def test_a_fit_has_one_thread_and_the_function_has_them_all(monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    inside, outside, original = set(), set(), gaussian_process.inverse_root
    monkeypatch.setattr(
        gaussian_process, "inverse_root", lambda c: inside.update(threads()) or original(c)
    )
    with threadpool_limits(2, "blas"):
        minimize(lambda x: outside.update(threads()) or valley(x), CUBE, max_evals=10, seed=1)
    assert (inside, outside) == ({1}, {2})


def noisy_run(seed):
    rng = np.random.default_rng(seed)
    optimizer = Optimizer(CUBE, noisy=True, max_evals=48, seed=seed)
    return in_rounds(optimizer, lambda x: valley(x) + rng.normal(0, 0.03), 4)


def test_a_noisy_run_spends_one_round_on_repeats_and_ends_below_the_noise():
    result = noisy_run(1)
    assert result.trials["x0"].tolist().count(result.x[0]) == 4
    assert valley(result.x) < 0.03


@pytest.mark.slow
def test_the_truth_is_within_two_standard_errors_in_nine_runs_of_ten():
    results = [noisy_run(seed) for seed in range(100)]
    assert np.mean([abs(r.fun - valley(r.x)) <= 2 * r.fun_stderr for r in results]) >= 0.9
    assert np.median([r.fun_stderr for r in results]) == pytest.approx(0.03 / 2, 0.3)


def test_replicates_are_pooled_so_that_one_lucky_value_does_not_win():
    space = {"oven": Choice([*"xyz"]), "hours": Integer(1, 3)}
    means = {("x", 1): 6, ("y", 2): 3}
    rng = np.random.default_rng(0)
    points = [{"oven": "x", "hours": 1}] * 6 + [{"oven": "y", "hours": 2}] * 6
    known = points, [0, 7, 7.5, 7, 6.5, 8, *rng.normal(3, 0.3, 6)]

    def fun(p):
        return rng.normal(means.get((*p.values(),), 7), 0.5)

    result = minimize(fun, space, noisy=True, known=known, max_evals=12, seed=1)
    assert result.x == {"oven": "y", "hours": 2}


def arc(x):
    """The front is f1 = 1 - root(f0), which has the hypervolume 2 / 3 below (1, 1)."""
    depth = 1 + 3 * np.sum((x[1:] - GOAL[1:]) ** 2)
    return np.array([x[0], depth - np.sqrt(x[0] * depth)])


def test_forty_evaluations_trace_a_front():
    front = pareto(arc, CUBE, 2, max_evals=40, seed=1)
    assert moocore.hypervolume(front.fun, ref=1) > 0.62


def test_huge_values_in_a_corner_do_not_spoil_a_front():
    """The whole front has the hypervolume 5 / 6."""

    def diverging(x):
        distances = np.sum((x - [[0.3], [0.6]]) ** 2, axis=1) / 0.27
        return distances + np.expm1(40 * max(x[0] + x[1] - 1.25, 0))

    fronts = [pareto(diverging, CUBE, 2, max_evals=40, seed=seed).fun for seed in range(3)]
    assert np.mean([moocore.hypervolume(front, ref=1) for front in fronts]) > 0.7


def test_a_noisy_front_reports_estimates_that_are_not_lucky():
    rng = np.random.default_rng(0)

    def fun(x):
        cost, loss = arc(x) + rng.normal(0, 0.05, 2)
        return {"cost": cost, "gain": -loss, "label": "ok"}

    front = pareto(fun, CUBE, {"cost": "min", "gain": "max"}, noisy=True, max_evals=100, seed=1)
    true = np.array([arc(x) for x in front.x])
    errors = front.fun * [1, -1] - true
    assert abs(errors.mean()) < 0.015
    assert errors.std() < 0.03
    assert moocore.hypervolume(true, ref=1) > 0.58
    assert front.outputs == [{"cost": c, "gain": g, "label": "ok"} for c, g in front.fun.tolist()]


@pytest.mark.parametrize("count", [1, 4])
def test_a_noisy_front_has_its_own_values_before_the_first_sample_is_whole(count):
    optimizer = Optimizer(CUBE, objectives=2, noisy=True, max_evals=40, seed=1)
    optimizer.tell([arc(x) for x in optimizer.ask(count)])
    front = optimizer.result
    assert front.fun.tolist() == [arc(x).tolist() for x in front.x]
    assert "luck" not in front.message


def test_a_noisy_front_keeps_huge_values():
    front = pareto(lambda x: 1e300 * arc(x), CUBE, 2, noisy=True, max_evals=12, seed=1)
    assert front.fun.tolist() == [(1e300 * arc(x)).tolist() for x in front.x]


def test_one_huge_value_leaves_a_noisy_front_its_estimates():
    rng, known = np.random.default_rng(0), ([[0.9, 0.1, 0.1]], [[1e300, 1e300]])
    front = pareto(
        lambda x: arc(x) + rng.normal(0, 0.1, 2),
        CUBE,
        2,
        noisy=True,
        max_evals=60,
        seed=1,
        known=known,
    )
    assert abs(front.fun - [arc(x) for x in front.x]).mean() < 0.05


def test_a_noisy_front_fails_if_its_limit_was_met_only_by_luck():
    rng = np.random.default_rng(1)

    def fun(x):
        return {"a": x[0], "b": 1 - x[0], "heat": rng.normal(100, 2)}

    limits = {"heat": (None, 97)}
    front = pareto(fun, CUBE, ["a", "b"], limits=limits, noisy=True, max_evals=60, seed=1)
    assert front.trials["heat"].min() < 97
    assert (front.success, front.status, len(front.x)) == (False, 2, 0)
    assert "only by luck" in front.message


def test_a_noisy_front_keeps_its_points_though_most_others_fail_at_random():
    rng = np.random.default_rng(0)

    def fun(x):
        return arc(x) + rng.normal(0, 0.05, 2) if rng.random() < 0.3 else [np.nan] * 2

    assert len(pareto(fun, CUBE, 2, noisy=True, max_evals=60, seed=1).x) > 3


@pytest.mark.parametrize("budget", [1, 2, 3])
def test_a_noisy_front_of_too_few_points_for_a_model_has_its_measurements(budget):
    front = pareto(arc, CUBE, 2, noisy=True, max_evals=budget, seed=1)
    np.testing.assert_allclose(front.fun, [arc(x) for x in front.x], atol=0.05 * (budget > 2))


@pytest.mark.parametrize("goal", [{}, {"objectives": 2}])
def test_a_noisy_round_of_whole_numbers_has_no_twins(goal):
    rng = np.random.default_rng(1)
    optimizer = Optimizer([Integer(0, 3)] * 3, noisy=True, max_evals=48, seed=1, **goal)
    for round_ in range(5):
        points = np.array(optimizer.ask(8))
        assert not round_ or pdist(points).min() > 0
        values = np.array([arc(x / 3) for x in points]) + rng.normal(0, 0.1, (8, 2))
        optimizer.tell(values if goal else values.sum(axis=1))


def test_a_noisy_answer_has_discrete_values_that_were_measured():
    space = {"x": (0, 1), "n": Integer(1, 30), "k": Choice([*"abcdef"])}
    for seed in range(4):
        rng = np.random.default_rng(seed)

        def fun(p, rng=rng):
            return p["x"] + abs(p["n"] - 20) + (p["k"] != "b") + rng.normal(0, 0.01)

        trials = minimize(fun, space, noisy=True, max_evals=18, seed=seed).trials
        *tried, _, _, answer = zip(trials["n"], trials["k"], strict=True)
        assert answer in tried


def test_a_noisy_run_with_only_a_time_limit_starts_with_a_small_sample():
    assert len(Optimizer(CUBE, noisy=True, max_time=60).ask()) == 8


def test_a_noisy_answer_stays_near_the_limit_on_which_the_best_trials_lie():
    def cost_of_the_answer(seed):
        rng = np.random.default_rng(seed)

        def fun(x):
            return {"mass": rng.normal(x.sum(), 0.1), "sag": rng.normal((1 / x).sum(), 0.1)}

        call = {"objective": "mass", "limits": {"sag": (None, 3)}, "noisy": True, "max_evals": 60}
        return minimize(fun, [(0.1, 5)] * 3, seed=seed, **call).x.sum()

    assert 3 < cost_of_the_answer(6) < 3.8


@pytest.mark.parametrize("fails", [False, True])
def test_replicates_that_are_told_with_or_after_the_final_repeats_are_pooled(fails):
    """After a failure the final repeats come in two batches."""
    rng, told = np.random.default_rng(0), 0
    optimizer = Optimizer(CUBE, noisy=True, max_evals=24, seed=0)
    while not optimizer.done:
        points = np.repeat(optimizer.ask(4), 3, axis=0)
        values = [rng.normal(valley(x), 0.1) for x in points]
        optimizer.tell([np.nan if fails and not told else values[0], *values[1:]], points)
        told += len(points)
    answer, before = optimizer.result.x, optimizer.result.fun_stderr
    optimizer.tell([*rng.normal(valley(answer), 0.1, 30), -9.0], [*[answer] * 30, answer / 2])
    result = optimizer.result
    assert (len(result.trials["value"]), result.nfev) == (told + 31, 24)
    assert result.fun == pytest.approx(result.trials["value"][-40:-1].mean())
    assert (result.x == answer).all()
    assert result.fun_stderr < before


def test_rounded_readings_that_tie_by_chance_still_have_an_error():
    rng, optimizer = np.random.default_rng(0), Optimizer(CUBE, noisy=True, max_evals=30, seed=1)
    for count in range(30):
        (x,) = optimizer.ask(1)
        optimizer.tell([round(rng.normal(valley(x), 0.5)) if count < 27 else 0])
    assert optimizer.result.fun == 0
    assert 0.1 < optimizer.result.fun_stderr < 0.5


def test_the_models_give_the_noisy_answer_if_all_points_are_asked_for_at_once():
    optimizer = Optimizer(CUBE, noisy=True, max_evals=40, seed=1)
    sample = optimizer.ask(40)
    optimizer.tell(np.random.default_rng(0).normal([*map(valley, sample)], 0.01))
    assert valley(optimizer.ask(40)[0]) < min(map(valley, sample))


def test_one_huge_limited_output_does_not_hide_the_feasible_region():
    fun = Recorded(lambda x: (x - 0.3) ** 2 @ [1, 2, 3])

    def outputs(x):
        return {"f": (value := fun(x)), "g": 1e300 if len(fun.points) == 3 else value}

    call = {"objective": "f", "limits": {"g": (None, 2)}, "max_evals": 30, "seed": 0}
    assert minimize(outputs, [(-2, 2)] * 3, **call).success


def test_the_models_hand_over_when_a_narrow_box_has_no_new_number_left(monkeypatch):
    reads, read = [], TrainingData.read
    monkeypatch.setattr(TrainingData, "read", lambda *given: reads.append(1) or read(*given))
    result = minimize(sum, [(1, 1 + 1e-15), (1, 1 + 4e-16)], max_evals=30, seed=1)
    assert (result.nfev, len(reads) < 100) == (18, True)
