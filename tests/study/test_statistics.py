"""The report's statistics against values that are worked by hand or printed in textbooks."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gravitate.study import _statistics as statistics
from gravitate.study._probe import diversity
from gravitate.study._report import comparisons, drawing, figures
from gravitate.study._samples import Experiment, Row, Sample, _floored

BASE = np.arange(10.0, 16)


def sample(errors, **columns):
    errors = np.array(errors, float)
    names = ("value", "nfev", "evals_to_target", "iterations_to_converge", "cpu_seconds")
    columns = dict.fromkeys(names, errors) | {k: np.array(v, float) for k, v in columns.items()}
    return Sample(len(errors), 0, errors, errors[:, None], np.array([100.0]), columns)


def experiment(**problems):
    rows = [
        Row(name, 2, 1e-8, {m: sample(errors) for m, errors in own.items()})
        for name, own in problems.items()
    ]
    return Experiment("", list(rows[0].samples), rows)


def test_the_t_test_is_two_sided_with_n_less_one_degrees():
    """The variances are 1 and 4. With 2 degrees of freedom, p = 1 - |t| / sqrt(2 + t^2)."""
    t, p = statistics.t_test(np.array([1.0, 2, 3]), np.array([4.0, 6, 8]))
    assert t == pytest.approx(-4 / math.sqrt(5 / 3))
    assert p == pytest.approx(1 - math.sqrt(9.6 / 11.6))
    t, p = statistics.t_test(np.array([4.0, 6, 8]), np.array([1.0, 3]))
    assert (t, p) == pytest.approx((4 / math.sqrt(7 / 3), 1 - 2 * math.atan(t) / math.pi))


def test_the_rank_sum_test_is_exact_and_two_sided():
    """Of the 924 ways to rank 6 among 12, one is wholly apart on each side."""
    assert statistics.rank_sum(BASE - 9, BASE) == (pytest.approx(2 / 924), True)
    assert statistics.rank_sum(BASE + 9, BASE) == (pytest.approx(2 / 924), False)
    assert statistics.rank_sum(np.ones(3), np.ones(3)) == (1, False)
    assert [statistics.can_differ(BASE, BASE, family) for family in (23, 24)] == [True, False]


def test_friedman():
    """Rank sums of 5, 8 and 11 give a chi-square of 4.5, whose p with 2 degrees is exp(-2.25)."""
    ranking = statistics.friedman(np.array([[1, 5, 9], [1, 2, 30], [0, 7, 6], [4, 3, 8]]))
    assert ranking.mean_ranks.tolist() == [1.25, 2, 2.75]
    assert ranking.p == pytest.approx(math.exp(-2.25))


def test_holm():
    assert statistics.holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert statistics.holm([0.7, 0.6]) == [1, 1]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=9))
def test_holm_rejects_as_its_step_down_rule_does(p_values):
    ordered = sorted(p_values)
    passed = [p * (len(ordered) - index) < 0.05 for index, p in enumerate(ordered)]
    assert sum(p < 0.05 for p in statistics.holm(p_values)) == [*passed, False].index(False)


def test_critical_difference_matches_demsar():
    medians = np.random.default_rng(0).random((14, 4))
    assert statistics.friedman(medians).critical_difference == pytest.approx(1.25, abs=0.005)
    assert statistics.friedman(np.ones((5, 3))).p is None


def test_the_summary():
    nan = math.nan
    runs = sample([1, 2, 3, 10], evals_to_target=[10, 20, 90, nan], nfev=[5, 5, 5, 9])
    found = statistics.summarise(runs, True)
    assert found == {
        "mean": 4,
        "median": 2.5,
        "best": 1,
        "std": pytest.approx(math.sqrt(50 / 3)),
        "success_percent": 75,
        "evals_to_target": 40,
        "evaluations": 6,
        "iterations_to_converge": 4,
        "cpu_seconds": 4,
    }
    assert _floored(np.array([-1e-7, -1e-9, 0.4, 0.5]), 0.5).tolist() == [-1e-7, 0, 0, 0.5]


def test_signs_tallies_and_bold():
    """On c, U = 5 and p = 38 / 924: significant alone, but not as the third least of four."""
    found = experiment(
        a={"base": BASE, "mine": BASE - 9},
        b={"base": BASE, "mine": BASE - 8},
        c={"base": BASE, "mine": [7, 8, 9, 9.5, 11.5, 12.5]},
        d={"base": BASE, "mine": [1, 2, 3, 4, 5, 99]},
        e={"base": BASE, "mine": BASE + 9},
    )
    duels = comparisons.duels(found, "base")
    assert duels["mine"][2][:2] == pytest.approx((38 / 924, 76 / 924))
    table = comparisons.results(found, "base", duels)
    assert [row[3].sign for row in table.rows] == ["+", "+", "=", "=", "\N{MINUS SIGN}"]
    assert table.rows[3][2:] == [
        (12.5, pytest.approx(math.sqrt(3.5)), ""),
        (19, pytest.approx(math.sqrt(1538)), "tie"),
    ]
    assert table.footer == [["Win / tie / loss", "", None, "2 / 2 / 1"]]
    assert table.marked == {(0, 3), (1, 3), (2, 3), (3, 2), (4, 2)}
    medians = comparisons.medians(found)
    assert medians.rows[3][2:] == [12.5, 3.5]
    assert medians.marked == {(0, 3), (1, 3), (2, 3), (3, 3), (4, 2)}
    assert comparisons.ranking(found)[0].rows == [["mine", 1.2], ["base", 1.8]]
    assert comparisons.tests(found, "base", duels)[0].rows == [
        ["mine", "2 / 2 / 1", "2 / 2 / 1", 0]
    ]


@pytest.mark.parametrize(("last", "outcome"), [(12.5, "win"), (13.5, "tie")])
def test_the_level_is_five_per_cent(last, outcome):
    """p is 38 / 924, and then 60 / 924."""
    found = experiment(a={"base": BASE, "mine": [7, 8, 9, 9.5, 11.5, last]})
    assert comparisons.duels(found, "base")["mine"][0].outcome == outcome


def test_the_bias_audit_divides_floored_medians():
    twins = {"f": {"a": [1, 2, 9], "b": [0] * 3}, "f shift=1": {"a": [0, 19, 99], "b": [2e-7] * 3}}
    table = comparisons.bias(experiment(**twins))
    assert (table.rows[0][2:], table.marked) == (pytest.approx([9.5, 20]), {(0, 3)})


def test_the_t_tally_is_its_own_and_few_runs_are_no_tie():
    """3 runs apart have p = 0.1 by rank. 5 apart have 2 / 252, too much for 7 problems."""
    found = experiment(a={"base": BASE[:3], "mine": BASE[:3] - 9})
    tally = comparisons.tests(found, "base", comparisons.duels(found, "base"))[0]
    assert tally.rows == [["mine", "0 / 0 / 0", "1 / 0 / 0", 1]]
    found = experiment(**{name: {"base": BASE[:5], "mine": BASE[:5] - 9} for name in "abcdefg"})
    assert comparisons.duels(found, "base")["mine"][0].outcome == "too few runs"


def test_the_ranking_states_friedmans_p():
    rows = {name: {"a": [1], "b": [2], "c": [3]} for name in "fg"}
    assert "Friedman p = 1.35E-01." in comparisons.ranking(experiment(**rows))[0].note  # exp(-2)


def test_the_effect_size_counts_pairs_with_a_tie_as_a_half():
    """Of the 12 pairs, the first is lower in 3 + 2 + 1 + 0, and level in one."""
    first, second = np.array([1.0, 3, 4, 9]), np.array([2.0, 4, 5])
    assert statistics.effect_size(first, second) == pytest.approx(6.5 / 12)
    assert statistics.effect_size(second, first) == pytest.approx(5.5 / 12)
    found = experiment(a={"base": second, "mine": first})
    details = comparisons.tests(found, "base", comparisons.duels(found, "base"))[1]
    assert details.rows[0][details.header.index("Effect size")] == pytest.approx(6.5 / 12)


def test_the_signed_rank_test_across_problems():
    """The losses have ranks 1 and 2 of 8. Five of 256 patterns of signs sum to 3 or less."""
    gaps = [1, 2, -3, -4, -5, -6, -7, -80, 0]
    rows = {f"f{k}": {"base": [100], "mine": [0, 100 + gap, 999]} for k, gap in enumerate(gaps)}
    p = pytest.approx(10 / 256)
    assert comparisons.across_problems(experiment(**rows), "base").rows == [
        ["mine", 9, 33, 3, p, p, "win"]
    ]
    assert comparisons.across_problems(experiment(**rows), "mine").rows[0][-1] == "loss"
    both = {name: own | {"same": [100]} for name, own in rows.items()}
    table = comparisons.across_problems(experiment(**both), "base")
    assert [row[-2:] for row in table.rows] == [[pytest.approx(20 / 256), "tie"], [1, "tie"]]
    five = experiment(**{name: rows[name] for name in [*rows][2:7]})
    assert comparisons.across_problems(five, "base").rows[0][-1] == "too few problems"


def test_the_expected_running_time_charges_misses_to_the_successes():
    nan, found = math.nan, experiment(a={"some": [0], "none": [0]})
    found.rows[0].samples = {
        "some": sample([0, 0, 1, 1], evals_to_target=[10, 30, nan, nan], nfev=[100, 100, 100, 60]),
        "none": sample([1], evals_to_target=[nan], nfev=[100]),
    }
    table = comparisons.running_times(found)
    assert (table.rows, table.marked) == ([["a", 2, 1e-8, 200 / 2, None]], {(0, 3)})


def with_curves(*curves):
    curves, count = np.array(curves, float), len(curves)
    columns = {"evals_to_target": np.full(count, np.nan), "nfev": np.full(count, 100.0)}
    return Sample(count, 0, curves[:, -1], curves, np.array([10.0, 40, 100]), columns)


def test_a_target_that_no_run_reached_gives_way_to_the_best_median():
    row = Row("f", 2, 1e-8, {"a": with_curves([9, 1, 1], [9, 9, 2], [9, 9, 9])})
    row.samples["b"] = with_curves([2, 2, 2], [9, 9, 9], [9, 9, 9])
    assert comparisons.running_times(Experiment("", ["a", "b"], [row])).rows == [
        ["f", 2, 2, 120, 210]
    ]


def test_adaptive_targets_span_the_results_that_fixed_ones_miss():
    row = Row("f", 2, 1e-8, {"a": with_curves([1e9, 1e7, 1e4], [np.inf, 1e8, 2e6], [1e10] * 3)})
    targets = figures.adaptive_targets(row)
    assert targets[[0, 10, 50]] == pytest.approx([1e9, 1e8, 1e4])
    found, looks = Experiment("", ["a"], [row]), drawing.looks(["a"])
    drawn = (
        figures.targets_reached(found, looks, kind)
        for kind in (figures.fixed_targets, figures.adaptive_targets)
    )
    # 2e6 lies 2.7 decades down, so it reaches the first 27 targets.
    assert [f.axes[0].lines[0].get_ydata()[-1] for f in drawn] == [0, pytest.approx(78 / 153)]
    row.has_optimum = False
    assert figures.adaptive_targets(row)[25] == pytest.approx((1e9 + 1e4) / 2)


def test_the_table_of_complexity_is_for_200000_evaluations():
    times = {"reference_seconds": [0.5] * 2, "function_seconds": [1, 3], "cpu_seconds": [4, 6]}
    found = experiment(a={"m": [0]}, b={"m": [0]})
    found.rows[0].samples["m"] = sample([0, 0], nfev=[100_000] * 2, **times)
    found.rows[1].samples["m"] = sample([0], **dict.fromkeys(times, (math.nan,)))
    assert comparisons.complexity(found).rows == [[2, "m", 0.5, 4, 10, 12]]


def test_diversity_is_the_mean_distance_from_the_centre_in_diagonals():
    """In widths of the box, the agents lie 0.5, 0.5 and 0 from their centre."""
    x = np.array([[1.0, 0], [7, 80], [4, 40]])
    assert diversity(x, np.array([10.0, 100])) == pytest.approx(1 / 3 / math.sqrt(2))


def test_infeasible_runs_come_last_by_their_violations():
    inf, found = math.inf, experiment(a=dict.fromkeys(["lucky", "steady", "far"], (0,)))
    (row,) = found.rows
    row.samples = {
        "lucky": sample([1, inf, inf], violation=[0, 0.2, 0.1]),
        "steady": sample([5, 6, inf], violation=[0, 0, 9]),
        "far": sample([inf] * 3, violation=[3, 4, 5]),
    }
    assert np.hstack([*map(row.standings, row.samples)]).argsort().tolist() == [
        *(0, 3, 4, 2, 1, 6, 7, 8, 5)
    ]
    assert [line[0] for line in comparisons.ranking(found)[0].rows] == ["steady", "lucky", "far"]
    assert comparisons.medians(found).rows == [["a", 2, None, 6, None]]
    results = comparisons.results(found, "lucky", {})
    assert [cell and cell.mean for cell in results.rows[0][2:]] == [1, 5.5, None]
    assert results.marked == {(0, 3)}
    assert comparisons.feasibility(found).rows[0][2:] == pytest.approx([100 / 3, 200 / 3, 0])
