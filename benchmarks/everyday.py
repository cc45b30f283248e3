"""`auto` beside the specialist for each everyday kind of problem, on tuned and held-out sets.

    python benchmarks/everyday.py [small_budgets] [choices] [noise] [mixtures] [rugged]

All take about 15 minutes of CPU time.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from contextlib import suppress
from functools import partial

import ioh
import numpy as np
from counting import Enough, print_table
from joblib import Parallel, delayed
from local_peers import bobyqa
from scipy.stats import rankdata

import gravitate
from gravitate.study._peers import PEERS

TARGETS = np.logspace(2, -8, 51)


def each(job, cases):
    return np.array(Parallel(2)(delayed(job)(*case) for case in cases))


def score(errors):
    return f"{(errors[:, None] <= TARGETS).mean():.3f}"


def auto(fun, bounds, max_evals, seed):
    gravitate.minimize(fun, bounds, batch=True, max_evals=max_evals, seed=seed)


def least_value(solver, function, bounds, budget, seed):
    """`function` takes lists of points."""
    values = []

    def counted(x):
        rows = np.clip(np.atleast_2d(x), *np.transpose(bounds))
        found = np.nan_to_num(function(rows.tolist()), nan=1e100)
        values.extend(found)
        if len(values) >= budget:
            raise Enough
        return found if np.ndim(x) == 2 else found[0]

    with suppress(Enough):
        solver(counted, bounds, budget, seed)
    return min(values[:budget])


def error_on(solver, make, budget, seed):
    problem = make()
    box = [(-5, 5)] * problem.meta_data.n_variables
    return least_value(solver, problem, box, budget, seed) - problem.optimum.y


def bbob(dim, instances):
    return [partial(ioh.get_problem, number, i, dim) for number in range(1, 25) for i in instances]


def many_affine(instance, dim):
    return ioh.problem.ManyAffine(instance, dim)


def scores(solvers, problems, budget):
    return [
        score(each(error_on, [(solver, p, budget, seed) for seed, p in enumerate(problems, 1)]))
        for solver in solvers
    ]


def small_budgets():
    sets = [("", (1, 2, 3), [(3, 50), (5, 100), (10, 300)])]
    sets += [(", held out", (101, 102, 103), [(2, 30), (4, 70), (7, 180), (14, 400)])]
    rows = (
        [f"{dim}-D, {budget}{note}", *scores([auto, bobyqa], bbob(dim, instances), budget)]
        for note, instances, sizes in sets
        for dim, budget in sizes
    )
    print_table(["BBOB score", "`auto`", "Restarted BOBYQA"], rows)


def mixtures():
    sets = [("", range(1, 41), dim) for dim in (10, 20)]
    sets += [(", held out", range(501, 661), dim) for dim in (8, 16)]
    solvers = [auto, PEERS["rcmaes"][0]]
    rows = (
        [
            f"{dim}-D, {500 * dim:,}, {len(instances)} instances{note}",
            *scores(solvers, [partial(many_affine, i, dim) for i in instances], 500 * dim),
        ]
        for note, instances, dim in sets
    )
    print_table(["Many-affine BBOB score", "`auto`", "RCMAES"], rows)


def cec2011_value(solver, number, seed):
    problem = gravitate.problems.get(f"cec2011/f{number}")
    return least_value(solver, problem, problem.bounds, 30_000, seed)


def rugged():
    def ranks(numbers):
        solvers = [auto, *(PEERS[name][0] for name in ("arrde", "jso", "lshade"))]
        cases = [(s, number, seed) for s in solvers for number in numbers for seed in range(1, 6)]
        medians = np.median(each(cec2011_value, cases).reshape(4, -1, 5), axis=2)
        return [f"{rank:.2f}" for rank in rankdata(medians, axis=0).mean(axis=1)]

    tuned = (1, 2, 5, 6, 7, 9, 11, 13, 14, 15, 16, 17, 18, 21, 22)
    rows = [["15 problems", *ranks(tuned)], ["5 others, held out", *ranks((8, 10, 12, 19, 20))]]
    print_table(["CEC 2011 mean rank", "`auto`", "ARRDE", "jSO", "L-SHADE"], rows)


def auto_under_noise(fun, dim, budget, seed):
    result = gravitate.minimize(fun, [(-5, 5)] * dim, noisy=True, max_evals=budget, seed=seed)
    return result.x, result.fun, result.fun_stderr


def pycma_mean(bounds, fun, dim, budget, seed):
    """80 points a generation, from the centre."""
    import cma

    options = {"popsize": 80, "bounds": bounds, "verbose": -9, "seed": seed}
    strategy = cma.CMAEvolutionStrategy(np.zeros(dim), 2, options)
    for _ in range(budget // 80):
        points = strategy.ask()
        strategy.tell(points, [fun(x) for x in points])
    return strategy.result.xfavorite, np.nan, np.nan


def noisy_run(solver, make, multiplied, budget, seed):
    """Return the true error, and how many standard errors the reported value is from its mean."""
    problem, rng = make(), np.random.default_rng(seed)

    def fun(x):
        error, z = problem(x) - problem.optimum.y, rng.standard_normal()
        return error * np.exp(z / 2) if multiplied else error + z

    x, value, stderr = solver(fun, problem.meta_data.n_variables, budget, seed)
    error = problem(x) - problem.optimum.y
    return error, (value - error * np.exp(multiplied / 8)) / (stderr or np.inf)


def noise():
    solvers = [auto_under_noise, partial(pycma_mean, [-5, 5]), partial(pycma_mean, [None, None])]

    def row(dim, instances, multiplied, note):
        problems = [*enumerate(bbob(dim, instances), 1)]
        runs = [
            each(noisy_run, [(s, p, multiplied, 1000 * dim, seed) for seed, p in problems])
            for s in solvers
        ]
        gaps, kind = runs[0][:, 1], "times exp(Z / 2)" if multiplied else "plus Z"
        honesty = f"{np.mean(abs(gaps) <= 2):.0%}; {gaps.mean():+.2f}"
        return [f"{dim}-D, {kind}{note}", *(score(run[:, 0]) for run in runs), honesty]

    sets = [(5, (1, 2), ""), (8, (101, 102), ", held out")]
    print_table(
        ["Score of the true error", "`auto`", "pycma", "pycma, unbounded", "Within 2 SE; mean gap"],
        (row(dim, ids, multiplied, note) for dim, ids, note in sets for multiplied in (0, 1)),
    )


def auto_on_choices(fun, count, options, reals, budget, seed):
    space = {f"c{i}": gravitate.Choice(range(options)) for i in range(count)}
    space |= {f"x{i}": (0, 1) for i in range(reals)}
    return gravitate.minimize(lambda p: fun([*p.values()]), space, max_evals=budget, seed=seed).fun


def hill_climber(fun, count, options, reals, budget, seed):
    """Change one variable at a time, and keep what is no worse."""
    rng = np.random.default_rng(seed)
    best = [*rng.integers(options, size=count), *rng.random(reals)]
    least = fun(best)
    for _ in range(budget - 1):
        trial, d = best.copy(), rng.integers(len(best))
        if d < count:
            trial[d] = (trial[d] + rng.integers(1, options)) % options
        else:
            trial[d] = np.clip(trial[d] + 0.15 * rng.standard_normal(), 0, 1)
        if (value := fun(trial)) <= least:
            best, least = trial, value
    return least


def tpe(fun, count, options, reals, budget, seed):
    import optuna

    def objective(trial):
        picks = [trial.suggest_categorical(f"c{i}", range(options)) for i in range(count)]
        return fun(picks + [trial.suggest_float(f"x{i}", 0, 1) for i in range(reals)])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, n_trials=budget)
    return study.best_value


def table_error(solver, count, options, reals, coupling, budget, seed):
    """Each option has a random cost, and so may each pair of neighbouring choices."""
    rng = np.random.default_rng(seed)
    alone, goal = rng.random((count, options)), rng.uniform(0.1, 0.9, reals)
    together = coupling * rng.random((options, options))

    def cost(picks):
        return (alone[np.arange(count), picks] + together[picks, np.roll(picks, 1, -1)]).sum(-1)

    every = np.array([*np.ndindex(*[options] * count)]) if coupling else alone.argmin(axis=1)

    def fun(values):
        return cost(np.array(values[:count])) + np.sum((values[count:] - goal) ** 2)

    return solver(fun, count, options, reals, budget, seed) - cost(every).min()


def choices():
    tuned = [(3, 8, 3, 0, 100), (6, 10, 4, 0, 300), (10, 10, 0, 0, 500), (5, 6, 2, 0.5, 300)]
    held_out = [(4, 12, 2, 0, 120), (6, 5, 3, 1.0, 250)]

    def row(shape, first, note):
        name = "{} of {}, {} reals{}, {}".format(*shape[:3], ", coupled" * bool(shape[3]), shape[4])
        errors = (
            each(table_error, [(solver, *shape, first + i) for i in range(20)]).mean()
            for solver in (auto_on_choices, hill_climber, tpe)
        )
        return [name + note, *(f"{abs(error):.3f}" for error in errors)]

    rows = [row(s, 101, "") for s in tuned] + [row(s, 501, ", held out") for s in held_out]
    print_table(["Mean error", "`auto`", "Hill climber", "Optuna's TPE"], rows)


if __name__ == "__main__":
    for part in (small_budgets, choices, noise, mixtures, rugged):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
