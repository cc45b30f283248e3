import tracemalloc

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import default_rng
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gravitate import physics
from gravitate._numerics.scores import score_values, score_violations
from gravitate.physics import _attraction


@given(st.integers(2, 9), st.integers(1, 19), st.booleans(), st.booleans(), st.integers(0, 99))
def test_attraction_equals_a_plain_loop(n, dim, shared, per_pair, seed):
    rng = default_rng(seed)
    x, mass, k = rng.normal(size=(n, dim)), rng.random(n), rng.integers(1, n + 1)
    rows = np.array([rng.permutation(n)[:k] for _ in range(n)])
    found = physics.attraction(
        x, rows[0] if shared else rows, mass, default_rng(1), per_pair=per_pair
    )
    expected = plain.pulls(
        x, lambda i: rows[0 if shared else i], lambda i: mass, default_rng(1), per_pair=per_pair
    )
    assert_allclose(found, expected, atol=1e-14)


def test_attraction_with_given_distances_and_more_neighbours_than_a_block():
    rng = default_rng(0)
    x, places, mass = rng.random((70, 2)), rng.random((70, 1)), rng.random((70, 70))
    found = physics.attraction(
        x, np.arange(70), mass, default_rng(1), distances=abs(places - places.T)
    )
    expected = plain.pulls(x, lambda i: range(70), lambda i: mass[i], default_rng(1), places)
    assert_allclose(found, expected, rtol=1e-10)


def test_distances_survive_convergence_far_from_the_origin():
    offsets = default_rng(0).integers(-9, 9, (6, 4)) * 2.0**-30
    near, far = (
        physics.attraction(offsets + shift, np.arange(6), np.ones(6), default_rng(1))
        for shift in (0, 1000)
    )
    assert_array_equal(near, far)


@pytest.mark.parametrize("threads", [2, 3, 7])
def test_any_count_of_threads_gives_the_same_bits(monkeypatch, threads):
    x, mass, ring = default_rng(0).random((150, 11)), np.ones(150), physics.ring(150, 40)
    alone = physics.attraction(x, ring, mass, default_rng(1))
    monkeypatch.setattr(_attraction, "TERMS_PER_THREAD", 1)
    monkeypatch.setattr(_attraction, "thread_limit", lambda: threads)
    assert_array_equal(physics.attraction(x, ring, mass, default_rng(1)), alone)


def test_weights_are_uniform_and_independent():
    x = np.zeros((400, 200))
    x[0] = 1  # At a given distance of 1, each pull is its weight.
    u = physics.attraction(
        x, np.array([0]), np.ones(400), default_rng(0), distances=np.ones((400, 1))
    )[1:]
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    for table in (u, u.T):
        r = np.corrcoef(table)[np.triu_indices(len(table), 1)] * np.sqrt(table.shape[1])
        assert abs(r.std() - 1) < 0.03
        assert abs(r).max() < 5.5


def test_attraction_makes_no_table_of_weights():
    x = default_rng(0).random((600, 200))
    physics.attraction(x[:2], np.arange(2), np.ones(2), default_rng(0))
    tracemalloc.start()
    physics.attraction(x, np.arange(600), np.ones(600), default_rng(0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * x.nbytes


@pytest.mark.parametrize(
    ("neighbours", "masses"),
    [([3], [1, 1, 1]), ([-1], [1, 1, 1]), ([0], [1]), ([[0], [1]], [1] * 3)],
)
def test_attraction_refuses_tables_that_do_not_fit(neighbours, masses):
    with pytest.raises((IndexError, ValueError), match="neighbour"):
        physics.attraction(
            np.ones((3, 2)), np.array(neighbours), np.array(masses, float), default_rng(0)
        )


@given(st.lists(st.floats(), min_size=1, max_size=12))
def test_masses_of_any_values_sum_to_one_and_favour_the_best(values):
    scores, best, failures = score_values(np.array(values), 1.0)
    masses = physics.masses(scores)
    assert masses.sum() == pytest.approx(1)
    assert masses[best] == masses.max()
    assert failures == np.isnan(values).sum()
    assert np.all(np.diff(scores[np.argsort(values)]) >= 0)


def test_failed_and_infeasible_agents_do_not_flatten_the_other_masses():
    scores = score_values(np.array([1, 2, 4, np.nan]), 1.0)[0]
    assert_allclose(physics.masses(np.append(scores, score_violations(0.1))), [0.6, 0.4, 0, 0, 0])


@given(st.integers(2, 30), st.integers(1, 40))
def test_neighbourhoods_hold_each_agent_once(n, size):
    order = default_rng(n).permutation(n)
    table = physics.groups(order, size)
    for start in range(0, n, size):
        group = set(order[start : start + size])
        assert all(set(table[i]) == group for i in group)
    counted = physics.local_masses(np.zeros(n), table) > 0
    assert all(sorted(row[c]) == sorted(set(row)) for row, c in zip(table, counted, strict=True))
    for i, row in enumerate(physics.ring(n, size)):
        assert sorted(row) == sorted({(i + step) % n for step in range(-size, size + 1)})


def test_redraw_touches_only_strays():
    x = np.tile([0.25, np.nan, -np.inf, 7.0], (500, 1))
    physics.redraw(x, np.zeros(4), np.ones(4), default_rng(0))
    assert np.all(x[:, 0] == 0.25)
    assert stats.kstest(x[:, 1:].ravel(), "uniform").pvalue > 0.001
