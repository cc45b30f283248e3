"""`result.trials`, and the table behind it."""

import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas
import pytest
from helpers import BOX, Recorded, bowl, finish

from gravitate import Choice, Integer, Optimizer, least_squares, methods, minimize, pareto
from gravitate._run import trials as table
from gravitate._run.repeats import Repeats

SPACE = {"value": (0, 1), "n": Integer(1, 9), "k": Choice(["a", "b"])}
DESIGN = {"objective": "mass", "limits": {"gaps": (None, 5)}}


def design(p):
    if p["n"] == 3:
        raise ArithmeticError("no\nmesh")
    note = "fine" if p["n"] > 4 else 1.5
    return {"mass": p["value"] + p["n"], "gaps": [p["n"], 1], "note": note, "field": np.ones(101)}


@pytest.fixture
def small_table(monkeypatch):
    monkeypatch.setattr(table, "_KEPT", 40)


@pytest.mark.filterwarnings("ignore:.*failed and were skipped")
def test_the_trials_are_the_log(tmp_path):
    call = {"max_evals": 80, "seed": 1, "on_error": "skip", "log": tmp_path / "log"}
    trials = pandas.DataFrame(minimize(design, SPACE, **DESIGN, **call).trials)
    log = pandas.read_csv(tmp_path / "log")
    assert [*trials] == [*log]
    assert " ".join(trials) == "value n k value_ error mass gaps[0] gaps[1] note"
    for name in ("value", "n", "value_", "mass", "gaps[0]"):
        np.testing.assert_allclose(trials[name], log[name], rtol=1e-12)
    assert [*trials.k] == [*log.k]
    assert [*trials.error] == [*log.error.fillna("")]
    assert set(trials.error) == {"", "ArithmeticError: no mesh"}
    assert set(trials.note.dropna()) == {"fine", 1.5}


def test_known_points_come_first_and_single_ones_as_they_were_told():
    optimizer, told = Optimizer(BOX, known=([[1, 2, 3]], [7]), max_evals=40, seed=1), [[1, 2, 3]]
    while len(optimizer.ask(5 - len(optimizer.pending))) + len(optimizer.pending):
        told.append((x := optimizer.pending[-1]).tolist())
        optimizer.tell([bowl(x)], [x])
    trials = optimizer.result.trials
    assert np.column_stack([trials["x0"], trials["x1"], trials["x2"]]).tolist() == told
    assert trials["value"].tolist() == [7, *map(bowl, np.array(told[1:]))]


def test_with_min_batch_they_do_not_depend_on_the_workers():
    auto = methods.Auto(min_batch=1)
    with ThreadPoolExecutor(4) as pool:
        results = [minimize(bowl, BOX, auto, max_evals=200, seed=1, workers=w) for w in (1, pool)]
    np.testing.assert_equal(results[0].trials, results[1].trials)


def test_fits_and_fronts_have_them_and_published_methods_do_not():
    fit = least_squares(lambda x: x - [1, 2, 6], [(0, 10)], max_evals=50, seed=1)
    assert ([*fit.trials], len(fit.trials["x0"])) == (["x0", "value", "error"], fit.nfev)
    front = pareto(lambda x: [x[0], -x[0]], [(0, 1)], 2, max_evals=50, seed=1)
    np.testing.assert_equal(front.trials["f1"], -front.trials["x0"])
    assert minimize(bowl, BOX, "gsa", max_evals=50).trials is None


def test_they_are_not_printed_but_are_pickled_and_copied():
    result = minimize(lambda x: bowl(x), BOX, max_evals=30, seed=1)
    assert "trials" not in repr(result)
    assert "trials" not in result
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        np.testing.assert_equal(other.trials, result["trials"])
    assert len(result.trials["value"]) == 30


def test_a_result_keeps_the_trials_of_its_moment(small_table):
    seen, fun = [], Recorded()
    minimize(fun, BOX, max_evals=300, seed=1, callback=seen.append)
    for so_far in seen:
        latest = fun.points[: so_far.nfev][-40:]
        assert so_far.trials["value"].tolist() == [*map(bowl, latest)]


@pytest.mark.parametrize(("dim", "kept"), [(2, 10_000), (100, 10_000), (400, 2_500)])
def test_a_long_run_keeps_its_latest_rows(dim, kept):
    values = []

    def fun(rows):
        values.extend(found := abs(rows - 1).sum(axis=1) + np.sin(rows.sum(axis=1)))
        return found

    result = minimize(fun, [(-5, 5)] * dim, max_evals=kept * 1.8, batch=True, seed=1)
    assert result.trials["value"].tolist() == values[-kept:]


def test_text_that_is_no_longer_used_is_let_go(small_table, tmp_path):
    def fun(x):
        return {"f": bowl(x), "job": f"{x[0]!r} " + "=" * 1000}

    trials = minimize(fun, BOX, objective="f", max_evals=500, checkpoint=tmp_path / "c").trials
    assert [text.split()[0] for text in trials["job"]] == [*map(repr, trials["x0"])]
    assert {*map(len, trials["job"])} == {500}
    assert (tmp_path / "c").stat().st_size < 100_000


def test_memory_stays_flat(small_table):
    def peak(evals):
        tracemalloc.start()
        minimize(lambda x: abs(np.cumsum(x)).sum(), BOX, max_evals=evals, seed=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    minimize(lambda x: abs(np.cumsum(x)).sum(), BOX, max_evals=40_000, seed=1)  # This compiles.
    assert peak(8000) < peak(2000) + 100_000


def test_a_discrete_space_remembers_points_whose_rows_are_gone(small_table):
    fun = Recorded()
    result = minimize(fun, [(0, 7)] * 3, integrality=True, max_evals=999, seed=1)
    assert result.nfev == len({x.tobytes() for x in fun.points}) == 512
    assert result.message.startswith("Every point was tried")


def test_a_slow_point_outlasts_the_rows_around_it(small_table, tmp_path):
    optimizer = Optimizer(BOX, max_evals=400, seed=1)
    for count in range(399):
        optimizer.ask(3 - len(optimizer.pending))
        x = optimizer.pending[int(count > 30)]
        optimizer.tell([abs(x).sum()], [x])
        if count % 50 == 0:
            optimizer.save(tmp_path / "c")
            optimizer = Optimizer.load(tmp_path / "c")
    (slow,) = optimizer.pending
    optimizer.tell([-1.0], [slow])
    result = optimizer.result
    assert (result.nfev, result.x.tolist(), result.trials["value"][-1]) == (400, slow.tolist(), -1)


def test_the_table_keeps_the_best_known_points_for_the_models(small_table):
    known = np.random.default_rng(0).random((2000, 3))
    known = known[(values := known.sum(axis=1)).argsort()]
    optimizer = Optimizer([(0, 1)] * 3, known=(known, np.sort(values)), max_evals=10, seed=1)
    for _ in range(2):
        optimizer.tell([9 for _ in optimizer.ask()])
    kept = optimizer._run.context.trials.finished().values
    assert len(kept) < 1000
    assert kept[:100].tolist() == np.sort(values)[:100].tolist()


def test_a_method_of_your_own_may_wrap_or_extend_auto():
    class Wrapper(methods.Method):
        box, start = methods.Auto().box, methods.Auto().start
        propose, update = methods.Auto().propose, methods.Auto().update

    batches = []

    class Counting(methods.Auto):
        def update(self, state, values, search):
            batches.append(len(values))
            super().update(state, values, search)

    assert minimize(bowl, BOX, Wrapper(), max_evals=300, seed=1).fun < 1e-9
    result = finish(Optimizer([(None, None)] * 3, Counting(), x0=[9] * 3, max_evals=300, seed=1))
    assert result.fun < 1e-9
    assert sum(batches) > 250


def test_points_that_share_a_key_by_chance_keep_their_own_values(monkeypatch):
    monkeypatch.setattr(Repeats, "_keys", lambda self, rows: [0] * len(rows))
    trials = minimize(lambda x: x @ x, [(-3, 5)] * 2, max_evals=5000, patience=300, seed=1).trials
    first, second, values = (*trials.values(),)[:3]
    assert len(values) > 300
    np.testing.assert_allclose(values, first**2 + second**2)
