import csv
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import minimize as local_minimize

from gravitate import minimize, problems
from gravitate.problems._borrowed import CEC_DIMS
from gravitate.problems._lookup import fixed_dim

#: Designs and fronts have tests of their own.
SUITES = [suite for suite in problems.suites() if suite not in ("designs", "zdt", "dtlz")]
EVERY = problems.names() + [name for suite in SUITES for name in problems.names(suite)]
SCALABLE = [name for name in problems.names() if not fixed_dim(name)]


def small(name, **options):
    return problems.get(name, fixed_dim(name) or 10, **options)


def sample(problem, count):
    return np.random.default_rng(0).uniform(*np.transpose(problem.bounds), (count, problem.dim))


def check_optimum(problem):
    low, high = np.transpose(problem.bounds)
    assert np.all((low <= problem.solution) & (problem.solution <= high))
    if "noisy" in problem.name or problem.name == "zhang2018/f7":
        assert 0 <= problem(problem.solution) < 1
        return
    tolerance = 1e-9 * max(1, abs(problem.optimum))
    assert problem(problem.solution) == pytest.approx(problem.optimum, abs=tolerance)
    nearby = local_minimize(
        problem, problem.solution, bounds=problem.bounds, options={"maxiter": 3}
    )
    assert min(nearby.fun, problem(sample(problem, 300)).min()) >= problem.optimum - tolerance


@pytest.mark.parametrize("name", [name for name in EVERY if name.split("/")[0] not in CEC_DIMS])
def test_known_optimum(name):
    check_optimum(small(name))


@pytest.mark.parametrize("name", SCALABLE)
def test_shift_and_rotation_keep_the_optimum(name):
    problem = small(name, shift=1, rotate=2)
    check_optimum(problem)
    assert not np.allclose(problem.solution, small(name, shift=2).solution)
    assert problem(sample(problem, 9)).tolist() != small(name, shift=1)(sample(problem, 9)).tolist()


def test_a_value_depends_on_neither_its_batch_nor_its_process():
    for problem in map(small, EVERY):
        rows = sample(problem, 7)
        copy = pickle.loads(pickle.dumps(problem))
        np.testing.assert_array_equal(problem(rows), [copy(row) for row in rows], problem.name)


@pytest.mark.parametrize(
    ("name", "x", "value"),
    [
        ("sphere", [1, -2], 5),
        ("schwefel_2_22", [3, -2], 11),
        ("schwefel_1_2", [1, 2, -4], 11),
        ("schwefel_2_21", [1, -2], 2),
        ("rosenbrock", [2, 1], 901),
        ("step", [0.5, -1.6], 5),
        ("schwefel_2_26", [-(np.pi**2) / 4], np.pi**2 / 4),
        ("rastrigin", [0.5, 1], 21.25),
        ("ackley", [1, 1], 20 - 20 * np.exp(-0.2)),
        ("griewank", [0, np.pi * 2**0.5], 2 + np.pi**2 / 2000),
        ("penalized_1", [11, 1], 100 + np.pi / 2 * (9 * 11 + 0.25)),
        ("penalized_2", [0] * 30, 3),
        ("penalized_2", [7, 0.5], 1600 + 0.1 * (72 + 0.25)),
        ("rotated_ellipsoid", [1, 2, 3], 20),
        ("brown", [1, 2], 17),
        ("zakharov", [2, 1], 25),
        ("powell", [1, 0, 1, 0, 9], 32),
        ("perm", [0, 0], 97 / 2 + 3.5),
        ("tripod", [1, 1], 2 + 49 + 49),
        ("bansal2018-shifted/f1", [0, 0], 3120),
    ],
)
def test_values_worked_by_hand(name, x, value):
    assert problems.get(name, len(x))(x) == pytest.approx(value)


def test_published_optima():
    assert problems.get("michalewicz", 10).optimum == pytest.approx(-9.66015, abs=1e-5)
    assert problems.get("bansal2018-shifted/f6").optimum == pytest.approx(-21_452.2, abs=0.05)
    assert problems.get("giladi2020/f43").optimum == pytest.approx(-3.042, abs=1e-3)


def test_sizes_of_the_suites():
    sizes = [len(problems.names(suite)) for suite in problems.suites()]
    assert sizes == [12, 23, 11, 13, 47, 14, 22, 30, 15, 15, 29, 10, 10, 12, 24, 5, 7, 9]


@pytest.mark.parametrize("suite", ["cec2014", "cec2015"])
def test_cec_values_equal_the_organisers(data_dir, suite):
    with open(data_dir / f"{suite}_reference.csv") as file:
        rows = list(csv.reader(file))[1:]
    assert len(rows) >= 120
    for number, dim, value, *x in rows:
        problem = problems.get(f"{suite}/f{number}", int(dim), data_dir=data_dir / "cec2015")
        assert problem(np.array(x, float)) == pytest.approx(float(value), rel=1e-9), problem.name


def test_later_cec_values_equal_the_organisers_or_are_unofficial(data_dir):
    with open(data_dir / "cec_later_reference.csv") as file:
        rows = list(csv.reader(file))[1:]
    assert len(rows) == 148
    unofficial = set()
    for name, dim, value, x in rows:
        # CEC 2015's folder has other data under the names of the files of CEC 2020's f4.
        problem = problems.get(name, int(dim), data_dir=data_dir / "cec2015")
        if "unofficial" in problem.name:
            unofficial.add((name, problem.dim))
        else:
            found = problem(np.array(x.split(), float))
            assert found == pytest.approx(float(value), rel=1e-9), (name, dim)
    assert unofficial == {("cec2020/f5", 5), ("cec2020/f7", 5)}


@pytest.mark.parametrize("suite", ["cec2014", "cec2017", "cec2020", "cec2022"])
def test_no_borrowed_function_is_least_at_the_centre(suite):
    for dim in CEC_DIMS[suite][:3]:
        for name in problems.names(suite):
            problem = problems.get(name, dim)
            assert problem(np.zeros(dim)) > problem.optimum + 1, (name, dim)


def test_cec2011_has_the_boxes_of_its_report():
    def box(number):
        return problems.get(f"cec2011/f{number}").bounds

    reaches = np.repeat([4, 4.25, 4.5, 4.75, 5, 5.25, 5.5, 5.75, 6], 3)
    atoms = [(0, 4), (0, 4), (0, np.pi), *zip(-reaches, reaches, strict=True)]
    assert box(2) == box(5) == box(6) == atoms
    assert box(3) == [(0.6, 0.9)]
    assert box(12) == [*box(12)[:8], (20, 80), (55, 55)] * 24
    assert box(21)[:3] == [(1900, 2300), (2.5, 4.05), (0, 1)]


def test_only_the_stirred_tank_of_cec2011_is_unofficial():
    names = [problems.get(name).name for name in problems.names("cec2011")]
    assert [name for name in names if "unofficial" in name] == ["cec2011/f4 (unofficial)"]
    # The organisers' function is least here, at 13.77.
    assert problems.get("cec2011/f4")([0.959709873845397]) > 20


@pytest.mark.parametrize("number", [1, 4, 10])
def test_a_cec_value_does_not_depend_on_the_suite_used_before(number):
    def value(suite, number):
        problem = small(f"{suite}/f{number}")
        return problem(np.mean(problem.bounds, axis=1) + 0.25)

    # Within a suite, minionpy loads its data afresh when the number changes.
    alone = {suite: (value(suite, 5), value(suite, number))[1] for suite in CEC_DIMS}
    with ThreadPoolExecutor(1) as other_thread:
        for before, after in permutations(CEC_DIMS, 2):
            assert value(before, number) == alone[before]
            assert other_thread.submit(value, after, number).result() == alone[after]
            assert value(after, number) == alone[after]


def test_cec2015_revisions(data_dir):
    for number in range(1, 16):
        final, early = (
            small(f"{suite}/f{number}", data_dir=data_dir / "cec2015")
            for suite in ("cec2015", "cec2015-early")
        )
        check_optimum(final)
        check_optimum(early)
        assert (final(np.ones(10)) == early(np.ones(10))) == (number <= 8)
        assert "unofficial" not in final.name


def test_cec2015_without_its_data(tmp_path):
    assert "unofficial" in small("cec2015/f3").name
    assert small("cec2015/f3")(np.ones(10)) != small("cec2015/f3", instance=2)(np.ones(10))
    with pytest.raises(FileNotFoundError, match="shift_data_3"):
        small("cec2015/f3", data_dir=tmp_path)
    (tmp_path / "shift_data_3.txt").write_text("1 2 3")
    with pytest.raises(ValueError, match="must start with 100 numbers"):
        small("cec2015/f3", data_dir=tmp_path)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: problems.get("cec2014/f1", 7), "dimension 10 or 20"),
        (lambda: problems.get("rosenbrock", 1), "at least 2"),
        (lambda: problems.get("beale", shift=1), "scalable"),
        (lambda: problems.get("sphere", 3)([1, 2]), "3 numbers"),
    ],
)
def test_misuse(call, said):
    with pytest.raises(ValueError, match=said):
        call()


def test_cec2017_is_minionpys():
    names = problems.names("cec2017")
    assert (len(names), names[1]) == (29, "cec2017/f3")
    problem, x = problems.get("cec2017/f5", 10), np.linspace(-50, 50, 10)
    assert problem(x) == pytest.importorskip("minionpy").CEC2017Functions(5, 10)([list(x)])[0]
    assert (problem.optimum, problems.get("cec2017/f2").optimum) == (500, 200)
    with pytest.raises(ValueError, match="10 or 30 or 50"):
        problems.get("cec2017/f11", 20)


@pytest.mark.parametrize(
    ("suite", "count", "name", "dim", "box", "optimum"),
    [
        ("cec2011", 22, "f1", 6, (-6.4, 6.35), None),
        ("cec2019", 10, "f2", 16, (-16384, 16384), 1),
        ("cec2020", 10, "f2", 10, (-100, 100), 1100),
        ("cec2022", 12, "f6", 10, (-100, 100), 1800),
    ],
)
def test_the_other_competitions(suite, count, name, dim, box, optimum):
    problem = problems.get(f"{suite}/{name}")
    assert len(problems.names(suite)) == count
    assert (problem.bounds, problem.optimum) == ([box] * dim, optimum)
    with pytest.raises(ValueError, match=f"has dimension {dim}"):
        problems.get(f"{suite}/{name}", 7)


@pytest.mark.parametrize("name", ["cec2020/f1", "cec2022/f1"])
def test_the_stated_optimum_of_a_competition_is_reached_and_not_passed(name):
    problem = problems.get(name)
    result = minimize(problem, problem.bounds, max_evals=8000, seed=1)
    assert result.fun == pytest.approx(problem.optimum, abs=1e-4)
