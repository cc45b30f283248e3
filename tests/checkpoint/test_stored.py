"""The samples stand for users' files, so they are never written again."""

import json
import pickle
import pkgutil
import shutil
import zipfile
from dataclasses import dataclass, fields
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from helpers import BOX, SAMPLES, Recorded, bowl, finish
from sample_runs import RUNS, plain, work
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gravitate
import gravitate.study
from gravitate import Choice, Integer, Optimizer, Real, least_squares, methods, pareto, problems
from gravitate._files.checkpoints import archive
from gravitate._files.checkpoints.archive import flatten, rebuild

RUGGED = problems.get("rastrigin", 3, shift=1)
FORMAT_1 = json.loads((SAMPLES / "checkpoints-v1.json").read_text())
#: A folder for each later format, with the runs of `sample_runs.py`.
EXPECTED = {
    f"{file.parent.name}/{name}": expected
    for file in sorted(SAMPLES.glob("v*/expected.json"))
    for name, expected in json.loads(file.read_text()).items()
}


@pytest.mark.parametrize("name", FORMAT_1)
def test_samples_of_format_1_carry_on(name):
    """Each was saved between ask and tell."""
    optimizer, then = Optimizer.load(SAMPLES / f"{name}.ckpt"), FORMAT_1[name]
    assert (optimizer.result.nfev, optimizer.result.fun) == (then["nfev"], then["fun"])
    optimizer.tell(RUGGED(optimizer.ask()))
    assert optimizer.result.nfev > then["nfev"]
    if not name.startswith("auto"):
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


@pytest.mark.filterwarnings("ignore:The data do not decide")
@pytest.mark.parametrize("sample", EXPECTED)
def test_a_sample_keeps_what_it_had_and_carries_on(sample, tmp_path):
    run, then = RUNS[sample.partition("/")[2]], EXPECTED[sample]
    path, fun = shutil.copy(SAMPLES / f"{sample}.ckpt", tmp_path), Recorded(run.fun)
    if run.solve in (Optimizer, gravitate.minimize):
        optimizer = Optimizer.load(path, constraints=run.arguments.get("constraints", ()))
        assert plain(optimizer.result) == then["saved"]
    if run.solve is Optimizer:
        assert optimizer.pending.tolist() == then["pending"]
        result = work(optimizer, fun)
    else:
        result = run.solve(fun, **run.arguments, checkpoint=path)
    assert len(fun.points) == result.nfev - then["saved"]["nfev"]
    if "method" in run.arguments:
        assert plain(result) == then["final"]
    elif run.solve is pareto:
        assert np.median(np.sqrt(result.fun).sum(axis=1)) < run.goal
    elif run.solve is least_squares:
        assert result.cost < run.goal
        assert result.stderr[1] == pytest.approx(0.005, 0.2)
    else:
        assert result.fun < run.goal
        assert result.nfev == then["final"]["nfev"]


def stored_nodes(tree):
    if isinstance(tree, dict) and "$tag" in tree:
        yield tree
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from stored_nodes(branch)


def test_every_stored_class_has_a_sample_with_its_present_fields():
    """If this fails, raise the class's version, add a migration, and write new samples."""
    sampled = {}
    for sample in EXPECTED:
        with zipfile.ZipFile(SAMPLES / f"{sample}.ckpt") as file:
            for node in stored_nodes(json.loads(file.read("run.json"))):
                names = frozenset(name for name in node if not name.startswith("$"))
                sampled.setdefault((node["$tag"], node["$version"]), set()).add(names)
    modules = pkgutil.walk_packages(gravitate.__path__, "gravitate.")
    classes = {
        kind
        for module in modules
        if not module.name.endswith("__main__")
        for kind in vars(import_module(module.name)).values()
        if isinstance(kind, type) and "_stored_as" in vars(kind)
    }
    assert len({kind._stored_as for kind in classes}) == len(classes) > 15
    for kind in classes:
        assert sampled.get(kind._stored_as) == {frozenset(each.name for each in fields(kind))}, kind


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


def test_a_state_of_auto_that_no_longer_fits_is_replaced(tmp_path):
    optimizer = Optimizer(BOX, max_evals=900, seed=1)
    work(optimizer, bowl, 200)
    optimizer.save(path := tmp_path / "c")
    document = archive.read(path)
    document["state"]["gone"] = 1
    archive.write(path, document)
    resumed = Optimizer.load(path)
    np.testing.assert_equal(resumed.pending, optimizer.pending)
    np.testing.assert_equal(resumed.result.trials, optimizer.result.trials)
    assert work(resumed, bowl).fun < 1e-9


@pytest.mark.parametrize("method", methods.names()[1:])
def test_no_name_is_stored_of_a_published_method(method, tmp_path):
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


def test_pickled_results_open_and_print():
    kept = pickle.loads((SAMPLES / "results-303cc07.pickle").read_bytes())
    kinds = [gravitate.Result, gravitate.Result, gravitate.Fit, gravitate.Front]
    assert [*map(type, kept.values())] == kinds
    result, in_callback, fit, front = kept.values()
    assert (result.nfev, result.limits["span"]["state"]) == (100, "active")
    assert result.fun == result.outputs["mass"] == pytest.approx(0.125)
    assert (type(in_callback.swarm), in_callback.swarm.x.shape) == (methods.Swarm, (50, 3))
    assert [*fit.x, *fit.stderr] == pytest.approx([2, 1, 0.0063, 0.0051], 0.05)
    assert front.fun.shape == (10, 2)
    assert all(each.message in repr(each) for each in kept.values())


def test_pickled_results_keep_their_trials_explanations_and_bands():
    kept = pickle.loads((SAMPLES / "results-650d3b3.pickle").read_bytes())
    design, noisy, in_callback, fit, front = kept.values()
    assert (design.x["size"], design.limits["span"]["state"]) == ("M", "active")
    assert design.trials["mass"].shape == (80,)
    assert gravitate.explain(design).prices["span"] == pytest.approx(-1, 0.05)
    assert 0 < noisy.fun_stderr < 0.1
    assert in_callback.swarm.x.shape == (50, 3)
    low, high = fit.band(lambda p: p["size"])
    assert (high - low) / 2 == pytest.approx(2.228 * fit.stderr["size"], 0.01)
    assert "huber" in fit.summary()
    assert [each["a"] for each in front.outputs] == front.fun[:, 0].tolist()
    for each in (design, noisy, fit, front):
        assert "Which variables matter" in gravitate.explain(each)._repr_html_()


def test_the_checkpoint_of_a_program_carries_on(cli):
    shutil.copy(SAMPLES / "program-650d3b3.ckpt", "c")
    line = "run --var x=-5:5 --var k=1k,2k,5k --objective f --seed 1 --checkpoint c --json"
    program = "--", "awk", 'BEGIN { print "f =", ({x} - 1) ^ 2 + ("{k}" != "2k") }'
    assert cli(f"{line} --max-evals 12", *program).json["fun"] == 0.0015978
    assert cli(f"{line} --max-evals 30", *program).json["fun"] < 1e-5


def test_the_log_with_escaped_names_opens_and_grows(tmp_path):
    def fun(p):
        outputs = {"f": (p["z"] - 1) ** 2, "z": 2 * p["z"], "z_": 3, "value": 4, "g[0]": 5}
        return outputs | {"g": [p["z"], 1], "note": "=1+1", "code": "007", "none": []}

    path = Path(shutil.copy(SAMPLES / "log-escaped.csv", tmp_path))
    space, before = {"z": (0, 3), "kind": Choice([1, "1", "=x"])}, path.read_bytes()
    call = {"objective": "f", "limits": {"g": (None, 2)}, "known": path}
    known = Optimizer(space, **call).result
    assert len(known.trials["f"]) == 8
    np.testing.assert_equal(known.outputs, fun(known.x))
    assert gravitate.minimize(fun, space, max_evals=2, log=path, **call).success
    assert path.read_bytes().startswith(before)


def test_a_released_study_opens_and_grows(tmp_path):
    path = shutil.copy(SAMPLES / "study-650d3b3.db", tmp_path)
    before = gravitate.study.load(path)
    plan = {"methods": ["gsa", "auto"], "problems": ["rastrigin", "spring"], "dims": 3}
    gravitate.study.run(plan | {"runs": 3, "max_evals": 200}, path, workers=1)
    after = gravitate.study.load(path)
    assert (len(before), len(after)) == (8, 12)
    assert {*before.value} <= {*after.value}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickled_estimators_open_predict_and_refit():
    from sklearn.base import clone
    from sklearn.datasets import load_iris

    X, y = (part[::3] for part in load_iris(return_X_y=True))
    models = pickle.loads((SAMPLES / "estimators-0.1.0.pickle").read_bytes())
    svc, search = models["svc"], models["search"]
    assert (svc.score(X, y), search.score(X, y)) == (0.98, 1.0)
    assert models["selector"].transform(X).tolist() == X[:, 3:].tolist()
    assert (svc.method, search.method) == (methods.MGSA(), methods.Auto(min_batch=1))
    assert [*search.space.values()] == [
        Real(0.01, 100, True),
        Integer(1, 3),
        Choice(["poly", "rbf"]),
    ]
    for method in (each.method for each in models["unfitted"]):
        assert method in (methods.get(type(method)), methods.Auto(min_batch=1))
    assert clone(svc).fit(X, y).support_.tolist() == svc.support_.tolist()
    assert clone(search).fit(X, y).score(X, y) > 0.9
