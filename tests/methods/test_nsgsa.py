"""NSGSA's step against a plain loop of its rules, and its place among the other features."""

import copy
import itertools
import math

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nsgsa import ACCEPTED, mean_distance

from gravitate import Optimizer, check_method, methods, minimize, pareto
from gravitate.methods import NSGSA

N, D, T = 16, 3, 20
BOX = [(-2, 3)] * 2
SMALL = NSGSA(population=20, archive_size=20)


def bowls(x, count=2):
    return ((x[..., None, :] - np.eye(3)[:count, : x.shape[-1]]) ** 2).sum(axis=-1)


def dominates(a, b):
    return all(a <= b) and any(a < b)


def extremes(values):
    return [min(range(len(values)), key=lambda i: values[i][j]) for j in range(len(values[0]))]


def crowding(values):
    """Return that of each inner row."""
    squares = dict.fromkeys(range(len(values)), 0)
    for j in range(len(values[0])):
        order = sorted(squares, key=lambda i: values[i][j])
        for place, i in enumerate(order):
            below, above = order[max(place - 1, 0)], order[min(place + 1, len(order) - 1)]
            squares[i] += (values[above][j] - values[below][j]) ** 2
    return {i: math.sqrt(square) for i, square in squares.items() if i not in extremes(values)}


def spread(values):
    own = [*crowding(values).values()]
    return np.mean(abs(own - np.mean(own))) / np.mean(own)


def pruned(values, size):
    kept = [*range(len(values))]
    while len(kept) > size:
        ends = [kept[i] for i in extremes(values[kept])]
        pairs = [pair for pair in itertools.combinations(kept, 2) if set(pair) - set(ends)]
        pair = min(pairs, key=lambda pair: math.dist(*values[[*pair]]))
        options = ([k for k in kept if k != i] for i in pair if i not in ends)
        kept = min(options, key=lambda rest: spread(values[rest]))
    return kept


def ranks(values):
    found, rank = {}, 3
    while left := [i for i in range(len(values)) if i not in found]:
        found |= {i: rank for i in left if not any(dominates(values[j], values[i]) for j in left)}
        rank += 1
    return [found[i] for i in range(len(values))]


@pytest.mark.parametrize("objectives", [2, 3])
@pytest.mark.parametrize("t", [12, 17])
def test_a_step_follows_the_rules(objectives, t):
    method = NSGSA(population=N, archive_size=9, pr=0.4)
    lower, upper = np.array([-1.0, -1, -0.5]), np.array([1.0, 2, 1])
    search = methods.Search(lower, upper, np.random.default_rng(2), N * T, np.empty((0, D)))
    after = method.start(search)
    for _ in range(t):
        search.spent += N
        before, rng = copy.deepcopy((after, search.rng))
        method.update(after, f := bowls(after.x, objectives), search)

    points = np.vstack([before.memory["archive"], before.x])
    values = np.vstack([before.memory["archive_values"], f])
    kept = [
        i
        for i, own in enumerate(values)
        if not any(dominates(other, own) for other in values)
        and not any((other == own).all() for other in values[:i])
    ]
    assert len(kept) > 9, "the case must prune"
    kept = np.array(kept)[pruned(values[kept], 9)]
    np.testing.assert_array_equal(after.memory["archive"], points[kept])

    room, draws = crowding(values[kept]), rng.random(9)
    leaders = extremes(values[kept]) + sorted(room, key=room.get, reverse=True)[:objectives]
    agents = [
        (1 if i in leaders else 2, points[k], np.zeros(D))
        for i, k in enumerate(kept)
        if i in leaders or draws[i] < 0.5
    ]
    agents += zip(ranks(f), before.x, before.v, strict=True)
    agents.reverse()  # Of equal ranks, the later ones stay.
    rank, x, v = map(np.array, zip(*sorted(agents, key=lambda agent: agent[0])[:N], strict=True))

    s, masses = t / T, plain.masses(rank, range(N))
    pulls = plain.pulls(x, lambda i: plain.kbest(rank, s), lambda i: masses, rng)
    v = (0.9 - 0.4 * s) * v + 2.5 * 3 * (1 - s) * pulls
    steps = v * np.where(rng.random((N, D)) < 0.2, -1, 1)
    for i in np.flatnonzero(rng.random(N) < 0.4):
        rng.shuffle(steps[i])
    np.testing.assert_allclose(after.v, v, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(after.x, np.clip(x + steps, lower, upper), rtol=1e-6, atol=1e-6)


@given(st.integers(0, 999), st.integers(2, 4), st.integers(2, 12))
def test_pruning_keeps_the_extremes(seed, objectives, size):
    values = np.random.default_rng(seed).dirichlet(np.ones(objectives), 14)
    kept, ends = NSGSA(archive_size=size).prune(values), set(values.argmin(axis=0))
    assert ends <= set(kept)
    assert len(set(kept)) == max(size, len(ends))


@pytest.mark.slow
@pytest.mark.parametrize("name", ACCEPTED)
def test_its_fronts_lie_as_near_the_true_ones_as_its_specification_asks(name):
    assert np.mean([mean_distance(name, seed) for seed in (1, 2)]) < ACCEPTED[name]


def test_a_maximised_objective_gives_the_same_run():
    plain_front = pareto(bowls, BOX, 2, method=SMALL, max_evals=300, seed=1)
    mirrored = pareto(
        lambda x: bowls(x) * [1, -1], BOX, ["min", "max"], method=SMALL, max_evals=300, seed=1
    )
    np.testing.assert_array_equal(mirrored.x, plain_front.x)


def test_the_violation_leads_it_to_a_small_feasible_region():
    def fun(x):
        return {"a": x[0], "b": -x[0] - x[1], "far": np.sum((x - 2) ** 2)}

    call = {"limits": {"far": (None, 0.002)}, "max_evals": 1000, "seed": 1}
    assert len(pareto(fun, [(-2, 3)] * 3, ["a", "b"], method=SMALL, **call).x) > 2


@pytest.mark.parametrize("value", [1.0, 1e300, -1e300, np.inf, np.nan])
@pytest.mark.parametrize("share", [0.5, 1])
def test_odd_values_end_no_run(value, share):
    def fun(x):
        return [value, value] if x[0] <= 5 * share - 2 else bowls(x)

    front = pareto(fun, BOX, 2, method=SMALL, max_evals=100, seed=1)
    assert (front.nfev, front.success) == (100, share < 1 or math.isfinite(value))


def test_a_variant_changes_one_hook_and_passes_the_checks():
    class Unmutated(NSGSA):
        def mutate(self, velocity, search):
            return velocity

    class Misspelt(NSGSA):
        def mutates(self, velocity, search):
            return velocity

    check_method(Unmutated(population=10))
    call = {"max_evals": 500, "seed": 1}
    own, usual = (pareto(bowls, BOX, 2, method=m, **call).x for m in (Unmutated, NSGSA))
    assert own.tolist() != usual.tolist()
    with pytest.warns(methods.VariantWarning, match="the hook is `def mutate`"):
        pareto(bowls, BOX, 2, method=Misspelt, **call)


def test_a_callback_sees_the_swarm_and_its_archive():
    sizes = []

    def watch(front):
        sizes.append(len(front.swarm.memory.get("archive", ())))

    pareto(bowls, BOX, 2, method=SMALL, max_evals=400, seed=1, callback=watch)
    assert (len(sizes), max(sizes)) == (20, 20)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: minimize(sum, BOX, "nsgsa"), "NSGSA needs several objectives"),
        (lambda: Optimizer(BOX, "nsgsa"), "NSGSA needs several objectives"),
        (lambda: pareto(bowls, BOX, 2, method="gsa"), "GSA takes one objective"),
        (lambda: pareto(bowls, BOX, 2, method="nsgsa", noisy=True), "no model of noise"),
        (lambda: NSGSA(alpha=20), "alpha"),
    ],
)
def test_refusals(call, said):
    assert "nsgsa" not in methods.names()
    with pytest.raises((ValueError, TypeError), match=said):
        call()
