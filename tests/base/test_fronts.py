import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from gravitate._numerics import fronts


def on_a_sphere(seed, count, objectives):
    points = abs(np.random.default_rng(seed).normal(size=(count, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@given(st.integers(0, 999), st.integers(2, 60), st.integers(2, 5))
def test_neighbours_are_the_nearest(seed, count, objectives):
    points = on_a_sphere(seed, count, objectives)
    nearest = cdist(points, points).argsort(axis=1)[:, 1:5]
    np.testing.assert_equal(fronts.worth(points, 4)[1], nearest)


def test_worth_is_a_points_own_area_and_a_share_of_its_room():
    points = np.array([[0, 1], [0.2, 0.4], [1, 0]])
    own, squared_distances = np.array([0.2 * 0.1, 0.8 * 0.6, 0.1 * 0.4]), np.array([0.4, 0.4, 0.8])
    np.testing.assert_allclose(fronts.worth(points, 1)[0], own + 0.1 * squared_distances)


@given(st.integers(0, 999), st.integers(5, 30), st.integers(2, 5), st.sampled_from([0.25, 1]))
def test_thinning_keeps_the_ends_in_any_units(seed, count, objectives, haste):
    points = on_a_sphere(seed, 80, objectives)
    kept = fronts.thin(points, count, haste)
    assert len(set(kept)) == len(kept) == count
    assert set(points.argmin(axis=0)) <= set(kept)
    np.testing.assert_equal(
        fronts.thin(points * 2.0 ** (100 * np.arange(objectives)), count, haste), kept
    )


def test_thinning_evens_out_a_crowd():
    x = np.linspace(0, 1, 400) ** 3
    gaps = np.diff(x[fronts.thin(np.column_stack([x, 1 - x]), 21, 0.25)])
    assert 0.025 < gaps.min() < gaps.max() < 0.1


def test_a_vast_loss_for_no_real_gain_is_left_out():
    points = np.array([[-1e-9, 1e6], [0, 1], [0.4, 0.4], [1, 0], [1, 1]])
    assert fronts.worthwhile(points, 1e-4).tolist() == [1, 2, 3]
