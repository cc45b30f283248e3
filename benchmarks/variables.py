"""`auto` beside Optuna on sizes from a catalogue, and on settings that depend on a choice.

    python benchmarks/variables.py [catalogues] [conditions] [tuned] [held_out] [SOLVER]...

With no words of one kind, all of that kind run. `gp_sampler` needs PyTorch.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import sys
import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np
from costly import report
from costly_problems import Task
from costly_solvers import auto, gp_sampler, tpe
from counting import print_table
from joblib import Parallel, delayed

import gravitate
from gravitate import Choice, Integer

SEEDS, TRIALS = range(1, 21), 60


@dataclass(frozen=True)
class SizedTask(Task):
    """Its variables are the indices of the sizes."""

    sizes: list = field(default_factory=list)


def at_indices(catalogue, indices):
    pairs = zip(catalogue.sizes, indices, strict=True)
    return catalogue.fun(np.array([sizes[int(index)] for sizes, index in pairs], float))


def sized_task(catalogue):
    name, _, sizes, budget, least, limits = catalogue
    ranges, fun = [range(len(each)) for each in sizes], partial(at_indices, catalogue)
    return SizedTask(name, fun, ranges, budget, least, limits=limits, sizes=sizes)


def choices(task, measure, seed, ordered=None):
    """`auto` on a plain `Choice` of each variable's sizes."""
    space = {f"x{i}": Choice(sizes, ordered=ordered) for i, sizes in enumerate(task.sizes)}
    limits = {"g": (None, 0)} if task.limits else None
    optimizer = gravitate.Optimizer(
        space, objective="f", limits=limits, max_evals=task.budget, seed=seed
    )
    while not optimizer.done:
        (point,) = optimizer.ask(1)
        outputs = measure([space[name].options.index(size) for name, size in point.items()])
        optimizer.tell({"f": outputs[0], "g": outputs[1:]})


def unordered(task, measure, seed):
    choices(task, measure, seed, ordered=False)


def indices(task, measure, seed):
    auto(task, measure, seed)


def conditional(problem, fun, seed):
    gravitate.minimize(fun, problem.space, max_evals=TRIALS, seed=seed)


def flat(problem, fun, seed):
    """`auto` on the same variables without `when`."""
    space = {name: replace(each, when=None) for name, each in problem.space.items()}
    gravitate.minimize(lambda p: fun(walk(problem, p.get)), space, max_evals=TRIALS, seed=seed)


def plain_tpe(problem, fun, seed, **settings):
    import optuna

    def suggest(trial, name):
        each = problem.space[name]
        if isinstance(each, Choice):
            return each.options[trial.suggest_categorical(name, range(len(each.options)))]
        kind = trial.suggest_int if isinstance(each, Integer) else trial.suggest_float
        return kind(name, each.low, each.high, log=each.log)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, **settings))
    study.optimize(lambda trial: fun(walk(problem, partial(suggest, trial))), TRIALS)


def grouped_tpe(problem, fun, seed):
    plain_tpe(problem, fun, seed, multivariate=True, group=True)


def walk(problem, value_of):
    """Return the point of those variables whose `when` holds."""
    point = {}
    for name, each in problem.space.items():
        if all(point.get(parent) in [*np.ravel(v)] for parent, v in (each.when or {}).items()):
            point[name] = value_of(name)
    return point


def best_and_repeats(solver, problem, seed):
    seen, calls = {}, []

    def fun(point):
        calls.append(key := tuple(point.items()))
        seen[key] = seen[key] if key in seen else problem.fun(point)
        return seen[key]

    with warnings.catch_warnings(action="ignore"):
        solver(problem, fun, seed)
    return min(seen.values()), len(calls) - len(seen)


def catalogues(kind):
    import catalogue_problems

    tasks = [*map(sized_task, getattr(catalogue_problems, kind)())]
    report(f"Catalogues, {kind}", tasks, chosen(choices, indices, unordered, tpe, gp_sampler))


def conditions(kind):
    """Print the mean of the best values with its standard error, and the repeats in a run."""
    import conditional_problems

    problems = getattr(conditional_problems, kind)()
    solvers = chosen(conditional, flat, plain_tpe, grouped_tpe)
    cases = product(problems, solvers, SEEDS)
    found = Parallel(2)(delayed(best_and_repeats)(s, p, seed) for p, s, seed in cases)
    bests, repeats = np.reshape(found, (len(problems), len(solvers), -1, 2)).transpose(3, 0, 1, 2)
    rows = [
        [problem.name, *(f"{v.mean():.4f} ± {v.std(ddof=1) / len(v) ** 0.5:.4f}" for v in values)]
        for problem, values in zip(problems, bests, strict=True)
    ]
    rows.append(["Repeats in a run", *repeats.mean(axis=(0, 2)).round(2)])
    print_table([f"Conditions, {kind}", *(solver.__name__ for solver in solvers)], rows)


def chosen(*options):
    """Return those that the command line names, or all of them if it names none."""
    return [each for each in options if getattr(each, "__name__", each) in sys.argv] or [*options]


if __name__ == "__main__":
    for part, kind in product(chosen(catalogues, conditions), chosen("tuned", "held_out")):
        part(kind)
