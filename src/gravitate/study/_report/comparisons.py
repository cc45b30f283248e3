"""The tables of an experiment: errors, ranks, tests, costs and designs. Any may have no rows."""

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gravitate._base.display import limit_in_words
from gravitate._base.types import Array
from gravitate._files.files import slug
from gravitate.study import _statistics as statistics
from gravitate.study._report.tables import SIGNS, Cell, MeanError, Table
from gravitate.study._samples import Experiment, Row, Sample

_SUMMARY = {
    "mean": "Mean",
    "median": "Median",
    "best": "Best",
    "std": "Deviation",
    "success_percent": "Success %",
    "evals_to_target": "Evaluations to target",
    "iterations_to_converge": "Iterations to convergence",
    "evaluations": "Evaluations",
    "cpu_seconds": "CPU seconds",
}
#: In the bias audit, smaller errors count as this.
_BIAS_FLOOR = 1e-8
#: The CEC competitions state their times for this many evaluations.
_CEC_EVALS = 200_000
#: A limit on an array has a row for each element, and a table shows this many.
_MOST_LIMITS = 200


class Duel(NamedTuple):
    """A method against the baseline on one problem, as a row of the table of tests has it."""

    p: float | None
    holm_p: float | None
    outcome: str
    t: float | None
    t_test_p: float | None
    effect_size: float | None


#: Each method's duels, by the index of the row.
Duels: TypeAlias = dict[str, dict[int, Duel]]


def _by_method(
    experiment: Experiment, name: str, title: str, note: str, are_counts: bool = False
) -> Table:
    """Return an empty table that has a row for a problem, and a column for each method."""
    decimals = dict.fromkeys(experiment.methods, 0) if are_counts else {}
    return Table(name, title, note, ["Problem", "D", *experiment.methods], decimals=decimals)


def _least(values: Sequence[float | None]) -> list[bool]:
    least = min(set(values) - {None}, default=np.nan)  # type: ignore[type-var]
    return [value == least for value in values]


def _median_standings(row: Row, methods: list[str]) -> list[float | None]:
    return [statistics.median(row.standings(method)) for method in methods]


def _values_note(experiment: Experiment) -> str:
    if all(row.has_optimum for row in experiment.rows):
        return ""
    return " Where a problem's optimum is unknown, these are values, not errors."


def _order_note(experiment: Experiment) -> str:
    """Return the sentences that say how runs are compared, if it is not by their errors alone."""
    note = ""
    if any(row.goes_by_evaluations for row in experiment.rows):
        note += (
            " Where runs stopped at the target, they are compared by the evaluations that they "
            "needed instead. Those that missed it come last, by their errors."
        )
    if any(row.has_infeasible_runs for row in experiment.rows):
        note += " Infeasible runs come after all others, by their violations."
    return note


def medians(experiment: Experiment) -> Table:
    note = "The least in each row is bold." + _values_note(experiment) + _order_note(experiment)
    table = _by_method(experiment, "medians", "Median error", note)
    for row in experiment.rows:
        cells = [statistics.median(row.scores(method)) for method in experiment.methods]
        table.add([row.problem, row.dim], cells, _least(_median_standings(row, experiment.methods)))
    return table


def evaluations(experiment: Experiment) -> Table:
    """Return the median evaluations to the target, on the problems where runs stopped at it."""
    note = (
        "The least in each row is bold. A dash means that half or more of the runs missed the "
        "target, and such methods come last, by their errors."
    )
    table = _by_method(experiment, "evaluations", "Median evaluations to target", note, True)
    for row in experiment.rows:
        if row.goes_by_evaluations:
            found = _median_standings(row, experiment.methods)
            cells = [
                median if (sample := row.sample(method)) and sample.reached.mean() > 0.5 else None
                for method, median in zip(experiment.methods, found, strict=True)
            ]
            table.add([row.problem, row.dim], cells, _least(found))
    return table


def feasibility(experiment: Experiment) -> Table:
    note = "The runs that found a point within all the limits."
    table = _by_method(experiment, "feasible", "Feasible runs, in per cent", note, True)
    for row in experiment.rows:
        violations = {method: each.columns["violation"] for method, each in row.finished.items()}
        if any(np.isfinite(each).any() for each in violations.values()):
            shares = {method: 100 * float(np.mean(own == 0)) for method, own in violations.items()}
            table.add([row.problem, row.dim], map(shares.get, experiment.methods))
    return table


def bias(experiment: Experiment) -> Table:
    """Compare each problem with its shifted, rotated and rescaled twins, where it has any."""
    note = (
        "The median error on a shifted, rotated or rescaled function, divided by that on the plain "
        f"one. Errors below {_BIAS_FLOOR:g} count as that. A method that is free of bias stays "
        "near 1; ratios beyond a factor of 10 are bold."
    )
    table = _by_method(experiment, "bias", "Bias audit", note)
    errors = {
        (row.problem, row.dim): np.array(
            [statistics.median(row.scores(method)) for method in experiment.methods], float
        ).clip(_BIAS_FLOOR)
        for row in experiment.rows
    }
    for (problem, dim), moved in errors.items():
        twin = re.fullmatch(r"(.+?) (shift|rotate|scale)=\S+", problem)
        if twin and (twin[1], dim) in errors:
            ratios = moved / errors[twin[1], dim]
            table.add([problem, dim], map(_cell, ratios.tolist()), (ratios < 0.1) | (ratios > 10))
    return table


def results(experiment: Experiment, baseline: str, tested: Duels) -> Table:
    """The table that the papers print."""
    note = "The least mean in each row is bold." + _values_note(experiment)
    if tested:
        note += (
            f" A method is significantly better than {baseline} (+), neither (=) or worse "
            "(\N{MINUS SIGN}), by a rank-sum test at 5 % with Holm's correction. There is no "
            "sign where the runs are too few."
        )
    if any(row.has_infeasible_runs for row in experiment.rows):
        note += " The means and deviations are those of the feasible runs."
    if order := _order_note(experiment):
        note += f"{order} On such a problem the best median run is bold, not the least mean."
    table = _by_method(experiment, "results", "Mean error and deviation", note)
    for index, row in enumerate(experiment.rows):
        found = {}
        for method, sample in row.finished.items():
            scores, test = sample.feasible_scores, ""
            if method in tested:
                test = tested[method][index].outcome
            found[method] = MeanError(statistics.mean(scores), statistics.deviation(scores), test)
        cells = [*map(found.get, experiment.methods)]
        values = [cell and cell.mean for cell in cells]
        if row.goes_by_evaluations or row.has_infeasible_runs:
            values = _median_standings(row, experiment.methods)
        table.add([row.problem, row.dim], cells, _least(values))
    if tested:
        tallies = {name: _tally(d.outcome for d in own.values()) for name, own in tested.items()}
        table.footer.append(["Win / tie / loss", "", *map(tallies.get, experiment.methods)])
    return table


def summary(experiment: Experiment) -> Table:
    table = Table(
        "summary",
        "Errors, success and cost",
        "Success is an error within the target, and evaluations to target are the mean of the runs "
        "that succeed. A run has converged within 2 % of its own final value. Failed runs "
        "are left out. Infeasible ones are left out of the mean, the best and the deviation.",
        ["Problem", "D", "Method", "Runs", "Failed", "Missing", "Target", *_SUMMARY.values()],
        folded=True,
        keys=3,
        decimals=dict(zip([*_SUMMARY.values()][4:], (0, 0, 0, 0, 2), strict=True)),
    )
    for row in experiment.rows:
        for method, sample in row.samples.items():
            found = statistics.summarise(sample, row.has_optimum)
            counts = len(sample), sample.failed, sample.planned - len(sample) - sample.failed
            target = row.target_error if row.has_optimum else None
            table.add([row.problem, row.dim, method, *counts, target], map(found.get, _SUMMARY))
    return table


def ranking(experiment: Experiment) -> tuple[Table, statistics.Ranking] | None:
    """Rank the methods by their median runs, on the problems that all of them have runs of."""
    found = [_median_standings(row, experiment.methods) for row in experiment.rows]
    complete = [row for row in found if None not in row]
    if not complete or len(experiment.methods) < 2:
        return None
    result = statistics.friedman(np.array(complete))
    test = "Friedman's test needs three methods, two problems and some difference."
    if result.p is not None:
        test = f"Friedman p = {result.p:.2E}."
    note = (
        f"By median error, on the {len(complete)} of {len(found)} problems that every method has "
        f"runs of. {test} The critical difference (Nemenyi, 5 %) is "
        f"{result.critical_difference:.2f}.{_order_note(experiment)}"
    )
    order = result.mean_ranks.argsort(kind="stable")
    rows: list[list[Cell]] = [[experiment.methods[k], result.mean_ranks.item(k)] for k in order]
    header = ["Method", "Mean rank"]
    table = Table("ranks", "Mean rank", note, header, rows, keys=1, decimals={"Mean rank": 2})
    return table, result


def duels(experiment: Experiment, baseline: str) -> Duels:
    return {
        method: dict(_duels_of(experiment.rows, method, baseline))
        for method in experiment.methods
        if method != baseline
    }


def _duels_of(rows: list[Row], method: str, baseline: str) -> Iterator[tuple[int, Duel]]:
    pairs = {
        index: (row.standings(method), row.standings(baseline))
        for index, row in enumerate(rows)
        if method in row.samples
    }
    ranked = {index: test for index, pair in pairs.items() if (test := statistics.rank_sum(*pair))}
    adjusted = dict(zip(ranked, statistics.holm([p for p, _ in ranked.values()]), strict=True))
    for index, pair in pairs.items():
        row, p, outcome, t_test = rows[index], None, "not tested", None
        if index in ranked:
            p, is_lower = ranked[index]
            outcome = _outcome(adjusted[index], is_lower)
            if outcome == "tie" and not statistics.can_differ(*pair, len(ranked)):
                outcome = "too few runs"
            # The t-test compares evaluations only if a run of these two has stopped at the target.
            has_stopped = any(row.samples[each].reached.any() for each in (method, baseline))
            measures = row.measures if has_stopped else row.scores
            t_test = statistics.t_test(measures(method), measures(baseline))
        t, t_p = t_test or (None, None)
        yield index, Duel(p, adjusted.get(index), outcome, t, t_p, statistics.effect_size(*pair))


def _outcome(p: float, is_lower: bool) -> str:
    if p >= statistics.ALPHA:
        return "tie"
    return "win" if is_lower else "loss"


def _tally(outcomes: Iterable[str]) -> str:
    return "{win} / {tie} / {loss}".format_map(Counter(outcomes))


def tests(experiment: Experiment, baseline: str, tested: Duels) -> tuple[Table, Table]:
    """Return each method's wins, ties and losses against the baseline, and their tests."""
    wins = Table(
        "wins",
        f"Against {baseline}",
        "Problems on which each method is significantly better, neither, or worse, at 5 %. A "
        "rank-sum test needs enough runs that it could survive the correction (5 for up to 6 "
        "problems, 7 for 80), and the t-test some spread.",
        ["Method", "Rank-sum with Holm: win/tie/loss", "t-test: win/tie/loss", "Too few runs"],
        keys=1,
    )
    header = ["Rank-sum p", "Holm p", "Outcome", "t", "t-test p", "Effect size"]
    details = Table(
        "tests",
        f"Tests against {baseline}",
        "Holm's correction runs over the problems, for each method. t has n - 1 degrees of "
        "freedom, as in Sun et al. (2016), and is negative where the method is the better. The "
        "effect size is Vargha and Delaney's A: the chance that a run of the method beats a run of "
        f"{baseline}. It is 0.5 for no effect, and large from 0.71.{_order_note(experiment)}",
        ["Problem", "D", "Method", *header],
        folded=True,
        keys=3,
        decimals={"Effect size": 2},
    )
    for method, own in tested.items():
        by_rank, by_t = [], []
        for index, duel in own.items():
            row = experiment.rows[index]
            details.add([row.problem, row.dim, method], duel)
            by_rank.append(duel.outcome)
            if duel.t is not None and duel.t_test_p is not None:
                by_t.append(_outcome(duel.t_test_p, duel.t < 0))
        undecided = sum(each not in SIGNS for each in by_rank)
        wins.rows.append([method, _tally(by_rank), _tally(by_t), undecided])
    return wins, details


def across_problems(experiment: Experiment, baseline: str) -> Table:
    """Return the signed-rank test of each method's median runs against the baseline's."""
    note = (
        "Wilcoxon's signed-rank test on the differences of the median errors. R+ sums the ranks of "
        "the problems on which the method is the better, and R- those of the others. Holm's "
        "correction runs over the methods. It takes at least 6 problems to reach 5 %."
    )
    if order := _order_note(experiment):
        note += (
            f"{order} Where only one of the two median runs succeeds in that, the difference is "
            "the largest."
        )
    title = f"Against {baseline}, across the problems"
    header = ["Method", "Problems", "R+", "R-", "p", "Holm p", "Outcome"]
    table = Table("signed-ranks", title, note, header, keys=1, decimals={"R+": 1, "R-": 1})
    found = []
    for method in experiment.methods:
        rows = [row for row in experiment.rows if row.sample(method) and row.sample(baseline)]
        if method != baseline and len(rows) > 1:
            pairs = np.array([_median_runs(row, method, baseline) for row in rows])
            found.append((method, len(rows), statistics.signed_rank(*pairs.T)))
    adjusted = statistics.holm([test.p for *_, test in found])
    for (method, count, test), p in zip(found, adjusted, strict=True):
        outcome = _outcome(p, test.lower > test.higher)
        if outcome == "tie" and len(found) * 2.0 ** (1 - count) >= statistics.ALPHA:
            outcome = "too few problems"
        table.rows.append([method, count, *test, p, outcome])
    return table


def _median_runs(row: Row, *methods: str) -> list[float | None]:
    """Return two methods' median runs as numbers whose difference no third method changes.

    They are counts of evaluations, or else errors, or else violations. A method that has a median
    of an earlier kind than the other leads by the most that can be.
    """
    samples = [row.samples[method] for method in methods]
    counts = [each.columns["evals_to_target"] for each in samples]
    scores = [each.scores for each in samples]
    for runs in (counts, scores) if row.stops_at_target else (scores,):
        found = [*map(statistics.median, runs)]
        if None not in found:
            return found
        if found != [None, None]:
            return [sys.float_info.max if median is None else 0 for median in found]
    return [np.median(each.columns["violation"].clip(max=1e300)) for each in samples]


def running_times(experiment: Experiment) -> Table:
    """Return the expected running time to a target that some runs have reached."""
    table = Table(
        "running-times",
        "Expected running time",
        "The evaluations that all of a method's runs spent until the target, divided by the count "
        "of those that reached it. A dash means that none did, and the least in each row is bold. "
        "The target is the problem's own if any run reached that. Otherwise it is the best median "
        "of any method, and a count can then be late by up to 2 % of the budget.",
        ["Problem", "D", "Target", *experiment.methods],
        folded=True,
        keys=3,
        decimals=dict.fromkeys(experiment.methods, 0),
    )
    for row in experiment.rows:
        samples, target, times = row.finished, row.target_error, {}
        if not (is_reached := any(each.reached.any() for each in samples.values())):
            found = [statistics.median(each.scores) for each in samples.values()]
            if not (defined := [median for median in found if median is not None]):
                continue
            target = min(defined)
        for method, each in samples.items():
            needed = each.columns["evals_to_target"] if is_reached else _first_within(each, target)
            times[method] = statistics.expected_running_time(needed, each.columns["nfev"])
        cells = [*map(times.get, experiment.methods)]
        table.add([row.problem, row.dim, target], cells, _least(cells))
    return table


def _first_within(sample: Sample, target: float) -> Array:
    """Return the first count at which each run's curve is within the target, or NaN."""
    counts = np.where(sample.curves <= target, sample.curve_evals, np.nan)
    return np.asarray(np.fmin.reduce(counts, axis=1))


def complexity(experiment: Experiment) -> Table:
    """Return the CEC competitions' table of complexity, from the runs on their problems."""
    measures = ["T0", "T1", "T2", "(T2 - T1) / T0"]
    table = Table(
        "complexity",
        "Complexity, as the CEC competitions measure it",
        "T0 is the CPU time of their test program, in Python, and T2 that of a run, of which T1 is "
        f"spent in the function. They are in seconds, and T1 and T2 are for {_CEC_EVALS:,} "
        "evaluations, averaged over the runs on this experiment's CEC problems.",
        ["D", "Method", *measures],
        folded=True,
        decimals=dict.fromkeys(measures, 3),
    )
    names = "reference_seconds", "function_seconds", "cpu_seconds", "nfev"
    timed = defaultdict(list)
    for row in sorted(experiment.rows, key=lambda each: each.dim):
        for method, sample in row.finished.items():
            for run in np.column_stack([sample.columns[name] for name in names]):
                if not np.isnan(run[0]):
                    timed[row.dim, method].append(run)
    for keys, runs in timed.items():
        t0, t1, t2, nfev = np.mean(runs, axis=0).tolist()
        t1, t2 = t1 * _CEC_EVALS / nfev, t2 * _CEC_EVALS / nfev
        table.rows.append([*keys, t0, t1, t2, (t2 - t1) / t0])
    return table


def best_designs(experiment: Experiment) -> Iterator[Table]:
    """Yield a table for each problem that has designs, with a column for each method's best."""
    for index, row in enumerate(experiment.rows, start=1):
        designs, values = [], []
        for sample in row.finished.values():
            best = np.lexsort([sample.columns["violation"], sample.scores])[0]
            designs.append(sample.columns["design"][best])
            values.append(_cell(sample.columns["value"].item(best)))
        if set(map(type, designs)) != {dict}:
            continue
        table = Table(
            f"design-{index}-{slug(row.problem)}",
            f"The best designs of {row.problem}",
            "Each column is a method's best run: its objective, its variables, and its limited "
            "outputs. An output that breaks its limit is bold, and that design has no objective.",
            ["Quantity", "Limit", *row.finished],
            digits=7,
        )
        first: Any = max(designs, key=lambda design: len(design["limits"]))
        table.add([first["objective"] or "value", "least"], values)
        for name in dict.fromkeys(name for each in designs for name in each["x"]):
            table.add([name, ""], (_cell(each["x"].get(name, "")) for each in designs))
        for name, limit in [*first["limits"].items()][:_MOST_LIMITS]:
            own = [each["limits"].get(name, {}) for each in designs]
            table.add(
                [name, limit_in_words(limit["low"], limit["high"])],
                (_cell(each.get("value")) for each in own),
                (each.get("state") == "broken" for each in own),
            )
        yield table


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or type(value) is int else str(value)
