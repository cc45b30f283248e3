"""`auto` and Optuna's samplers on a task with dozens of evaluations.

A solver is `solve(task, measure, seed)`. It calls `measure` on `task.batch` points at a time, and
under noise returns its answer, with the value and the standard error that it reports.
"""

import warnings

import numpy as np

import gravitate


def auto(task, measure, seed):
    return _ask_and_tell(task, measure, seed, max_evals=task.budget)


def no_budget(task, measure, seed):
    """`auto`, which is not told when it will be stopped."""
    return _ask_and_tell(task, measure, seed)


def _ask_and_tell(task, measure, seed, **budget):
    space = {f"x{i}": _variable(each) for i, each in enumerate(task.variables)}
    names = [f"f{i}" for i in range(task.objectives)]
    goal = {"objectives": names} if task.nadir else {"objective": "f0", "noisy": task.noise > 0}
    limits = {"g": (None, 0)} if task.limits else None
    optimizer = gravitate.Optimizer(space, limits=limits, seed=seed, **goal, **budget)
    left = task.budget
    while left and not optimizer.done:
        rows = [measure([*point.values()]) for point in optimizer.ask(min(task.batch, left))]
        left -= len(rows)
        optimizer.tell(
            [dict(zip(names, row, strict=False), g=row[task.objectives :]) for row in rows]
        )
    result = optimizer.result
    return ([*result.x.values()], result.fun, result.fun_stderr) if task.noise else None


def _variable(each):
    if isinstance(each, range):
        return gravitate.Integer(each[0], each[-1])
    return each if isinstance(each, tuple) else gravitate.Choice(range(each))


def gp_sampler(task, measure, seed):
    import torch
    from optuna.samplers import GPSampler

    torch.set_num_threads(1)
    return _optuna(GPSampler, task, measure, seed, deterministic_objective=not task.noise)


def tpe(task, measure, seed):
    from optuna.samplers import TPESampler

    return _optuna(TPESampler, task, measure, seed, multivariate=True, constant_liar=True)


def _optuna(sampler, task, measure, seed, **settings):
    """A crash is told as the worst outputs so far, since Optuna would learn nothing from it."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    if task.limits:
        settings["constraints_func"] = lambda trial: trial.user_attrs["g"]
    study = optuna.create_study(
        sampler=sampler(seed=seed, **settings), directions=["minimize"] * task.objectives
    )
    worst = np.full(task.objectives + task.limits, np.nan)
    for _ in range(task.budget // task.batch):
        asked = [(trial := study.ask(), _suggest(trial, task)) for _ in range(task.batch)]
        for trial, point in asked:
            worst = np.fmax(worst, row := measure(point))
            row = np.where(np.isnan(row), worst, row).tolist()
            trial.set_user_attr("g", row[task.objectives :])
            if np.isnan(row).any():
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
            else:
                study.tell(trial, row[: task.objectives])
    return ([*study.best_params.values()], study.best_value, np.nan) if task.noise else None


def _suggest(trial, task):
    def value(name, each):
        if isinstance(each, tuple):
            return trial.suggest_float(name, *each)
        if isinstance(each, range):
            return trial.suggest_int(name, each[0], each[-1])
        return trial.suggest_categorical(name, range(each))

    return [value(f"x{i}", each) for i, each in enumerate(task.variables)]
