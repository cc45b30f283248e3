"""What every run promises, whatever features it mixes. A new feature belongs in `mixes.py`."""

import csv

import numpy as np
import pytest
from helpers import assert_same, is_retest
from mixes import SOLVERS, Mix

from gravitate import explain

QUICK, ALL = 15, 400
MIXES = [
    pytest.param(Mix(seed), id=str(seed), marks=[pytest.mark.slow] if seed >= QUICK else [])
    for seed in range(ALL)
]


@pytest.mark.filterwarnings("ignore:.*failed and were skipped", "ignore:The data do not decide")
@pytest.mark.filterwarnings("ignore:Most residuals lie far outside")
@pytest.mark.filterwarnings("ignore:.*has no column")  # The log of a run whose points all failed.
@pytest.mark.parametrize("mix", MIXES)
def test_every_promise_holds(mix, tmp_path):
    try:
        result, calls = mix.run(log=tmp_path / "log.csv")
    except ArithmeticError as error:
        if "evaluations failed; this is the first" not in "".join(error.__notes__):
            raise
        return
    check_calls(mix, result, calls)
    check_trials(mix, result.trials, calls)
    for folder in (None, tmp_path):  # The seed repeats, and so does a run that was resumed.
        again, calls_again = mix.run(folder)
        np.testing.assert_equal(calls_again, calls)
        assert_same(again, result)
        np.testing.assert_equal(again.trials, result.trials)
    check_explanation(mix, result, tmp_path / "run.ckpt")
    check_log(mix, calls, tmp_path / "log.csv")
    check_answer(mix, result, [*calls, *mix.known_rows()])


def check_calls(mix, result, calls):
    assert all(mix.is_in_bounds(x) and mix.meets_constraint(x) for x in calls)
    assert result.nfev == len(calls) <= mix.max_evals
    assert result.nfail == sum(map(mix.fails, calls))
    if mix.method == "auto" and not (mix.noisy or mix.strays) and mix.job != "fit":
        assert len({tuple(x) for x in calls}) == len(calls)
        assert not {tuple(x) for x in calls} & {tuple(x) for x in mix.known_rows()}


def check_trials(mix, trials, calls):
    if mix.method != "auto":
        assert trials is None
        return
    names = [*trials][: len(mix.kinds)]
    points = zip(*(trials[name] for name in names), strict=True)
    points = [p[:-1] if mix.lacks_last(p) else p for p in points]
    listed = [tuple(mix.numbers(dict(enumerate(p)) if mix.is_named else p)) for p in points]
    known = [tuple(x) for x in mix.known_rows()]
    known = known if mix.noisy else [*dict.fromkeys(known)]
    own = [tuple(x) for x in calls]
    # A whole batch is listed in the order in which it was asked for.
    in_order = sorted if mix.asks == "batches" else list
    assert (sorted(listed[: len(known)]), in_order(listed[len(known) :])) == (
        sorted(known),
        in_order(own),
    )
    assert np.isnan(trials["value"]).tolist() == [mix.fails(np.array(x)) for x in listed]


def check_answer(mix, result, seen):
    usable = [x for x in seen if mix.meets_constraint(x) and not mix.fails(x)]
    # An equality's tolerance shrinks with its values, so a point near its edge may go either way.
    good = [mix.outputs(x) for x in usable if mix.meets_limit(x, margin=1e-12)]
    assert result.success or not good, result.message
    assert "every evaluation" not in result.message or not usable
    if not result.success:
        return
    answers = [mix.numbers(x) for x in (result.x if mix.job == "front" else [result.x])]
    assert all(mix.meets_limit(x) and any((x == each).all() for each in usable) for x in answers)
    found, sign = [mix.outputs(x) for x in answers], -1 if mix.job == "maximize" else 1
    if mix.job == "front" and mix.noisy:
        assert result.fun.tolist() == [[each["f"], each["other"]] for each in result.outputs]
    elif mix.job == "front":
        assert result.fun.tolist() == [[each["f"], each["other"]] for each in found]
        rivals = np.reshape([[each["f"], each["other"]] for each in good], (-1, 1, 2))
        assert not ((rivals <= result.fun).all(axis=2) & (rivals < result.fun).any(axis=2)).any()
    elif not mix.noisy:
        value = result.cost if mix.job == "fit" else result.fun
        assert value == found[0]["f"]
        assert all(sign * value <= sign * each["f"] for each in good)


def check_explanation(mix, result, checkpoint):
    found = explain(result)
    assert "Which variables matter" in found._repr_html_()
    total = sum(found.importance.values())
    assert total == pytest.approx(1) or found.reasons["importance"]
    assert not np.isnan([*found.prices.values()]).any() or found.reasons["prices"]
    for x in map(mix.numbers, found.alternatives):
        assert mix.meets_constraint(x)
        assert mix.meets_limit(x)
        assert not mix.fails(x)
    if not mix.asks and mix.job != "fit" and checkpoint.exists():
        np.testing.assert_equal(explain(checkpoint).importance, found.importance)


def check_log(mix, calls, path):
    """A run that is given the log knows every point, and so has as good an answer."""
    if not calls:
        return
    with path.open(newline="", encoding="utf-8") as file:
        assert len(list(csv.reader(file))) == 1 + len(calls)
    if mix.noisy:
        return
    later = []

    def fun(point):
        if not is_retest():
            later.append(mix.numbers(point))
        return mix.returned(mix.numbers(point))

    result = SOLVERS[mix.job](fun, **mix.arguments() | {"known": path, "max_evals": 5})
    if mix.job != "fit":  # A log has no residuals, so a fit evaluates some points again.
        assert not {tuple(x) for x in later} & {tuple(x) for x in calls}
    check_answer(mix, result, [*calls, *later])
