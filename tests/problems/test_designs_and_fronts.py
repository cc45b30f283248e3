"""The suites with limits, and those with several objectives."""

import itertools
import pickle

import numpy as np
import pytest
from pymoo.problems import get_problem

from gravitate import minimize, problems
from gravitate._numerics import fronts
from gravitate.problems._fronts import FRONTS

#: Each design's best point and value as others print them. docs/problems.md has the sources.
PUBLISHED = {
    "spring": ([0.051689061, 0.356717741, 11.28896566], 0.012665232788),
    "pressure_vessel": ([13, 7, 42.0984455958549, 176.6365958424394], 6059.714335048436),
    "welded_beam": ([0.20573, 3.470489, 9.036624, 0.20573], 1.724852308597366),
    "speed_reducer": ([3.5, 0.7, 17, 7.3, 7.71532, 3.350215, 5.286654], 2994.471066),
    "three_bar_truss": ([0.7886751, 0.4082483], 263.89584338),
    "cantilever": ([6.016016, 5.309174, 4.49433, 3.501475, 2.152665], 1.339956),
    "gear_train": ([16, 19, 43, 49], 2.70085714e-12),
    "i_beam": ([50, 80, 0.9, 2.32179], 0.0130741),
    "corrugated_bulkhead": ([57.692308, 34.14762, 57.692308, 1.05], 6.8429580100808),
}
FRONT_NAMES = problems.names("zdt") + problems.names("dtlz")


def definition_of(name):
    suite, number = name.split("/f")
    return FRONTS[suite][int(number)]


@pytest.mark.parametrize("name", problems.names("designs"))
def test_the_published_design_has_the_best_known_value_and_meets_its_limits(name):
    problem, (x, value) = problems.get(name), PUBLISHED[name.removeprefix("designs/")]
    outputs = pickle.loads(pickle.dumps(problem))(x)
    assert problem.optimum == pytest.approx(value, rel=2e-6, abs=0)
    assert outputs.pop(problem.arguments["objective"]) == pytest.approx(value, rel=3e-6, abs=0)
    assert outputs.keys() == problem.arguments["limits"].keys()
    for output, (low, high) in problem.arguments["limits"].items():
        slack = 1e-5 * max(abs(outputs[output]), 1)
        assert low is None or outputs[output] >= low - slack, output
        assert high is None or outputs[output] <= high + slack, output


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PUBLISHED if name != "gear_train"])
def test_a_long_run_reaches_the_best_known_value_and_does_not_beat_it(name):
    problem = problems.get(name)
    result = minimize(problem, problem.bounds, **problem.arguments, max_evals=20_000, seed=1)
    assert -1e-12 < result.fun / problem.optimum - 1 < 1e-7


def test_no_other_gear_train_is_better():
    problem = problems.get("designs/gear_train")
    pairs = np.array([*itertools.combinations_with_replacement(range(12, 61), 2)], float)
    rows = np.hstack([np.repeat(pairs, len(pairs), axis=0), np.tile(pairs, (len(pairs), 1))])
    assert problem(rows)["ratio_error"].min() == problem.optimum


@pytest.mark.parametrize("name", FRONT_NAMES)
def test_a_front_is_pymoos_function(name):
    problem = problems.get(name)
    size = {"n_obj": 3, "n_var": problem.dim} if "dtlz" in name else {}
    theirs = get_problem(name.replace("/f", ""), **size)
    assert problem.bounds == [*zip(theirs.xl, theirs.xu, strict=True)]
    rows = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (50, problem.dim))
    np.testing.assert_allclose(problem(rows), theirs.evaluate(rows), rtol=1e-12, atol=1e-300)
    assert problem(rows[0]).tolist() == problem(rows)[0].tolist()


@pytest.mark.parametrize("name", FRONT_NAMES)
def test_the_true_front_has_its_hypervolume_and_nothing_lies_beyond_it(name):
    problem, definition = problems.get(name), definition_of(name)
    best, spans = problem.front.min(axis=0), np.ptp(problem.front, axis=0)
    along = definition.objectives - 1
    places = np.random.default_rng(0).random((40_000, along))  # Not only the stretches it names.
    rows = np.column_stack([places, np.full(len(places), definition.rest)])
    values = np.vstack(
        [(definition_of("dtlz/f2") if name == "dtlz/f4" else definition)(rows), problem.front]
    )
    missed = problem.hypervolume - fronts.hypervolume((values - best) / spans)
    assert 0 < missed < (2e-4 if along == 1 else 6e-3)


def test_names_and_misuse(cli):
    assert problems.get("ZDT1").name == "zdt/f1"
    assert problems.get("Welded beam").name == "designs/welded_beam"
    assert problems.get("dtlz/f2", 5).dim == 5
    with pytest.raises(ValueError, match="no shift"):
        problems.get("zdt/f1", shift=1)
    with pytest.raises(ValueError, match="has dimension 3, not 4"):
        problems.get("spring", 4)
    assert "2 objectives" in cli("list zdt").out
    assert "optimum unknown" in cli("list cec2011").out


def test_the_command_runs_a_design_and_a_front(cli):
    vessel = cli("run pressure_vessel --method pso --max-evals 300 --seed 1 --json").json
    assert vessel["x"][0] % 1 == 0
    assert vessel["limits"]["volume"]["low"] == 1_296_000
    found = cli("run zdt1 --method nsgsa --set population=20 --max-evals 200 --out front.csv")
    assert found.out.splitlines()[1].split()[:3] == ["f0", "f1", "x0"]
    assert cli("run zdt1 --method gsa").refused("GSA takes one objective")
    assert cli("run sphere --method nsgsa").refused("NSGSA needs several objectives")
