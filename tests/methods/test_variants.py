"""Mistakes in users' own methods are named, and the run goes on as it always did."""

import random
import warnings
from dataclasses import FrozenInstanceError, dataclass

import numpy as np
import pytest
from helpers import BOX, Recorded, assert_same, bowl

from gravitate import check_method, methods, minimize, physics
from gravitate.methods import GSA, VariantWarning
from gravitate.methods._registry import BUILT_IN

settings = dataclass(frozen=True, kw_only=True)


def variant(base=GSA, **members):
    return type("Mine", (base,), {"__module__": __name__, **members})


def run(kind, dim=3, **options):
    method = methods.get(kind, population=10)
    return minimize(bowl, BOX[:1] * dim, method, max_evals=400, seed=1, **options)


def late_nan(hook):
    def override(self, swarm, other):
        found = getattr(GSA, hook)(self, swarm, other)
        found = np.ones((len(swarm.x), len(other))) if found is None else found
        return found * (np.nan if swarm.iteration > 20 else 1)

    return variant(**{hook: override})


def part_of_velocity(part):
    return variant(velocity=lambda *a: GSA.acceleration(*a)[part])


FAULTS = [
    (variant(masses=lambda *_: 1), "Mine.masses is never called: the hook is `def mass`"),
    (variant(methods.LIGSA, masses=lambda *_: 1), "the hook is `def mass`"),
    (variant(neighbors=lambda *_: 1), "the hook is `def neighbours`"),
    (variant(distance=lambda *_: 1), "the hook is `def distances`"),
    (variant(alpha=5.0, __annotations__={"alpha": float}), r"`alpha: float = 5.0` under `@datac"),
    (settings(variant(alpha=5.0)), r"Mine.alpha has no effect.*write `alpha: float = 5.0`"),
    *(
        (late_nan(hook), f"Mine.{hook} returned NaN")
        for hook in methods._faults.RETURNS.keys() - {"neighbours"}
    ),
    (variant(neighbours=lambda *_: []), "Mine.neighbours returned no agent"),
    (variant(masses=staticmethod(lambda values: 1)), "masses is never called"),
    (settings(variant(G0=5.0, __annotations__={"G0": float})), "the setting is `g0`"),
    (variant(acceleration=lambda *a: GSA.acceleration(*a)[0]), r"acceleration returned shape"),
    (variant(move=lambda self, swarm, search: swarm.x + 1), "move returned an array"),
    (variant(observe=lambda *_: None), "observe returned without setting"),
    (part_of_velocity(0), r"velocity returned shape \(3,\).* shape \(N, D\)"),
    (part_of_velocity((slice(None), [0])), r"velocity returned shape \(10, 1\)"),
]


@pytest.mark.parametrize(("kind", "message"), sorted(FAULTS, key=lambda fault: fault[1]))
def test_a_fault_gets_one_warning_and_fails_the_check(kind, message):
    with pytest.warns(VariantWarning, match=message) as caught:
        assert run(kind).nfev == 400
    assert len(caught) == 1
    with pytest.raises(AssertionError, match=r"Mine\."):
        check_method(kind)


def test_a_g_for_each_agent_must_be_a_column():
    kind = variant(gravity=lambda self, swarm, search: np.ones(len(swarm.x)))
    with pytest.warns(VariantWarning, match=r"gravity returned shape \(10,\).*\(N, 1\)"):
        run(kind, dim=10)
    with pytest.raises(ValueError, match=r"gravity returned shape \(10,\).*N = 10 and D = 3"):
        run(kind)


@pytest.mark.parametrize(
    ("hook", "returned", "found"),
    [
        ("neighbours", np.ones(3), "ndarray of float64"),
        ("neighbours", np.ones(10, bool), "ndarray of bool"),
        ("neighbours", [[1], [1, 2]], "rows of unequal length"),
        ("neighbours", 3, r"shape \(\)"),
        ("neighbours", [-1, 1], "an index out of range"),
        ("mass", None, "None"),
        ("mass", np.ones(4), r"shape \(4,\)"),
        ("gravity", "1", "str of"),
        ("distances", np.ones(10), r"shape \(10,\)"),
        ("velocity", None, "None"),
        ("velocity", np.ones((3, 10)), r"shape \(3, 10\)"),
    ],
)
def test_a_wrong_return_is_refused_by_its_hook(hook, returned, found):
    with pytest.raises((TypeError, ValueError, IndexError), match=f"Mine.{hook} returned {found}"):
        run(variant(**{hook: lambda *_: returned}))


@pytest.mark.parametrize("base", [GSA, methods.FVGGSA, methods.CGSA])
@pytest.mark.parametrize("weights", ["coordinate", "pair"])
def test_sound_hooks_give_the_compiled_step_to_the_bit(base, weights):
    def mass(self, swarm, neighbours):
        return next(self.masses(each) for each in [swarm])

    kind = variant(
        base,
        neighbours=lambda *a: base.neighbours(*a).tolist(),
        mass=mass,
        masses=lambda self, swarm: list(physics.masses(swarm.values)),
    )
    options = {"integrality": True}  # For ties.
    with warnings.catch_warnings(action="error"):
        assert_same(run(kind(weights=weights), **options), run(base(weights=weights), **options))


def test_a_patched_hook_is_not_passed_over(monkeypatch):
    plain = run(GSA)
    monkeypatch.setattr(GSA, "mass", lambda self, swarm, neighbours: np.ones(10), raising=False)
    assert run(GSA).fun != plain.fun


@pytest.mark.parametrize("decorate", [settings, lambda kind: kind])
def test_a_write_to_a_setting_is_refused(decorate):
    def gravity(self, swarm, search):
        self.g0 *= 0.9

    with pytest.raises(FrozenInstanceError, match="g0"):
        run(decorate(variant(gravity=gravity)))
    with pytest.raises(TypeError, match=r"Mine\.pull is not a setting"):
        decorate(variant(pull=0.5))(pull=1)


class Counting(GSA):
    calls = 0

    def gravity(self, swarm, search):
        self.calls += 1
        return 100 / self.calls


class Resetting(Counting):
    def start(self, search):
        self.calls = 0
        return super().start(search)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (Counting, "does not repeat"),
        (Resetting, "shares state"),
        (variant(gravity=lambda *_: random.random()), "draws from"),
        (variant(gravity=lambda *_: np.random.default_rng().random()), "does not repeat"),
        (variant(gravity=lambda _, s, __: len(s.memory.setdefault("a", {1}))), "cannot be saved"),
        (variant(mass=lambda _, s, __: (s.values.max() - s.values) / np.ptp(s.values)), "NaN"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_the_check_finds_what_a_run_cannot_see(kind, message):
    with pytest.raises(AssertionError, match=message):
        check_method(kind)


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_method_passes_the_check(name):
    assert check_method(name) is None
    if name in ("gsa", "ligsa", "dnlgsa", "csgsa", "fvggsa"):  # With every hook inspected.
        hooks = {hook: getattr(BUILT_IN[name], hook) for hook in methods._faults.RETURNS}
        assert check_method(variant(BUILT_IN[name], **hooks)) is None


def test_a_callback_sees_each_agent_with_its_value(method):
    swarms, fun = [], Recorded()
    result = minimize(
        fun, BOX, method, max_evals=930, seed=1, callback=lambda r: swarms.append(r.swarm)
    )
    assert_same(result, minimize(bowl, BOX, method, max_evals=930, seed=1))
    if method == "auto":
        assert swarms == [None] * result.nit
        return
    for swarm in swarms:
        matches = np.isclose([bowl(x) for x in swarm.x], swarm.values)
        # An elite of BBO that was redrawn as a twin keeps its old value, as published.
        assert np.count_nonzero(~matches) <= 2 * (method == "bbo")
        assert swarm.best_value == pytest.approx(bowl(swarm.best_x))
    assert np.array_equal(swarms[0].x, fun.points[: len(swarms[0].x)])
    assert swarms[-1].iteration > swarms[0].iteration == 1
