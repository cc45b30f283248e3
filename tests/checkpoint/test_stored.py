"""The samples stand for users' files, so they are never written again."""

import json
import pickle
import shutil
import zipfile
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import BOX, SAMPLES, Recorded, bowl, finish
from scipy.optimize import LinearConstraint, NonlinearConstraint

from gravitate import Choice, Integer, Optimizer, Real, least_squares, methods, pareto, problems
from gravitate.checkpoint import migrations
from gravitate.checkpoint.state import flatten, rebuild

RUGGED = problems.get("rastrigin", 3, shift=1)
FORMAT_1 = json.loads((SAMPLES / "checkpoints-v1.json").read_text())


@pytest.mark.parametrize("name", FORMAT_1)
def test_samples_of_format_1_carry_on(name):
    """Each was saved between ask and tell."""
    optimizer, then = Optimizer.load(SAMPLES / f"{name}.ckpt"), FORMAT_1[name]
    assert (optimizer.result.nfev, optimizer.result.fun) == (then["nfev"], then["fun"])
    optimizer.tell(RUGGED(optimizer.ask()))
    assert optimizer.result.nfev > then["nfev"]
    if name not in (
        "auto-scatter",
        "auto-model",
        "auto-smoothness",
    ):  # What followed these has been replaced.
        np.testing.assert_allclose(optimizer.ask()[0], then["next"], rtol=1e-4)
    assert finish(optimizer, RUGGED).fun <= then["fun"]


@pytest.mark.parametrize("name", ["auto", "gsa"])
def test_samples_of_format_2_carry_on(name):
    optimizer = Optimizer.load(SAMPLES / f"v2-{name}.ckpt")
    assert optimizer.result.nit == 4
    assert finish(optimizer).fun < 1e-9


def test_the_sample_with_pending_points_carries_on():
    optimizer = Optimizer.load(SAMPLES / "v2-pending.ckpt")
    assert (optimizer.result.nfev, len(optimizer.pending)) == (150, 7)
    optimizer.tell([bowl(x) for x in optimizer.pending])
    assert finish(optimizer).nfev == 600


def valley(x):
    return [10 * (x[1] - x[0] ** 2), 1 - x[0], 0.1]


def bowls(x):
    return [x @ x, (x - 1) @ (x - 1)]


def test_the_sample_of_a_fit_carries_on(tmp_path):
    """It was saved within the differences of a descent."""
    path, fun = shutil.copy(SAMPLES / "v2-fit.ckpt", tmp_path), Recorded(valley)
    fit = least_squares(fun, [(-3, 5)] * 2, [-1.2, 1], 100, 1, checkpoint=path)
    assert fit.nfev - len(fun.points) >= 15
    assert [*fit.x, *fit.stderr] == pytest.approx([1, 1, 0.1, 0.2], 0.01)


def test_the_sample_of_a_front_carries_on(tmp_path):
    """It was saved within a dive."""
    path, fun = shutil.copy(SAMPLES / "v2-front.ckpt", tmp_path), Recorded(bowls)
    front = pareto(fun, [(-3, 5)] * 2, 2, max_points=10, max_evals=300, seed=1, checkpoint=path)
    assert (front.nfev, len(front.x)) == (300, 10)
    assert len(fun.points) <= 201
    np.testing.assert_allclose(np.sqrt(front.fun).sum(axis=1), 2**0.5, 0.05)


def test_a_constrained_swarm_resumes_as_released():
    rules = [
        LinearConstraint([[1, 1, 1, 0], [0, 0, 1, 1]], [30, -np.inf], [30, 25]),
        NonlinearConstraint(lambda x: x @ x, 0, 9000),
    ]
    result = finish(Optimizer.load(SAMPLES / "gsa-constrained.ckpt", constraints=rules))
    assert (result.fun, result.nit) == (pytest.approx(395.6902902485973, rel=1e-9), 14)


@pytest.mark.parametrize("phase", ["collapse", "tide"])
def test_a_released_population_carries_on_with_choices(phase):
    optimizer = Optimizer.load(SAMPLES / f"auto-choices-{phase}.ckpt")
    result = finish(optimizer, lambda p: abs(p["x"] - 0.3) + abs(p["n"] - 4) + (p["k"] != "b"))
    assert result.x == {"x": pytest.approx(0.3), "n": 4, "k": "b"}


def test_a_phase_can_be_dropped(monkeypatch):
    points = Optimizer.load(SAMPLES / "auto-tide.ckpt").ask()
    monkeypatch.setitem(migrations.STEPS, ("Tide", 0), lambda fields: None)
    optimizer = Optimizer.load(SAMPLES / "auto-tide.ckpt")
    np.testing.assert_equal(optimizer.ask(), points)
    assert finish(optimizer, RUGGED).fun <= FORMAT_1["auto-tide"]["fun"]


def test_no_name_of_ours_is_stored(method, tmp_path):
    optimizer = Optimizer(BOX, method, seed=1)
    optimizer.tell([bowl(x) for x in optimizer.ask()])
    optimizer.ask()
    optimizer.save(tmp_path / "c")
    text = zipfile.ZipFile(tmp_path / "c").read("run.json").decode()
    assert '"$version": 1' in text
    assert '"$version": 0' not in text


def test_a_users_class_may_share_an_old_name_of_ours():
    @dataclass
    class Cloud:
        centre: float

    assert rebuild({"$class": "Cloud", "centre": 2.0}, Cloud) == Cloud(2.0)
    assert rebuild(flatten(Cloud(2.0)), Cloud) == Cloud(2.0)


def test_a_state_from_the_future_is_named():
    with pytest.raises(ValueError, match=r"version 99 of 'swarm'.*newer gravitate"):
        rebuild({"$tag": "swarm", "$version": 99}, methods.Swarm)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickled_estimators_open_predict_and_refit():
    from sklearn.base import clone
    from sklearn.datasets import load_iris

    X, y = (part[::3] for part in load_iris(return_X_y=True))
    models = pickle.loads((SAMPLES / "estimators-0.1.0.pickle").read_bytes())
    svc, search = models["svc"], models["search"]
    assert (svc.score(X, y), search.score(X, y)) == (0.98, 1.0)
    assert models["selector"].transform(X).tolist() == X[:, 3:].tolist()
    assert (svc.method, search.method) == (methods.MGSA(), methods.Auto())
    assert [*search.space.values()] == [
        Real(0.01, 100, True),
        Integer(1, 3),
        Choice(["poly", "rbf"]),
    ]
    assert all(each.method == methods.get(type(each.method)) for each in models["unfitted"])
    assert clone(svc).fit(X, y).support_.tolist() == svc.support_.tolist()
    assert clone(search).fit(X, y).score(X, y) > 0.9
