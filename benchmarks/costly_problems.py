"""The problems with dozens of evaluations on which `auto` was tuned, and how a run is scored."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import moocore
import numpy as np
from pymoo.problems import get_problem

from gravitate import problems

#: A run's error is compared with these shares of the task's unit.
TARGETS = np.logspace(0, -3, 16)


@dataclass(frozen=True)
class Task:
    """`fun` returns the objectives, and then the outputs that must be at most 0. NaN is a crash.

    A variable is a pair for a real number, a range for a whole one, or a count of options.
    """

    name: str
    fun: Callable
    variables: list
    budget: int
    #: The optimum if it is known, or for a front the best and the worst value of each objective.
    least: float | list | None
    nadir: list | None = None
    limits: int = 0
    batch: int = 1
    noise: float = 0.0

    @property
    def objectives(self):
        return np.size(self.least)

    def outputs(self, x):
        return np.hstack([self.fun(np.array(x, float))]).ravel()

    def random_outputs(self, count, seed=0):
        rng = np.random.default_rng(seed)
        draws = [
            rng.uniform(*each, count) if isinstance(each, tuple) else rng.choice(each, count)
            for each in self.variables
        ]
        return np.array([self.outputs(x) for x in zip(*draws, strict=True)])

    def feasible(self, outputs):
        """Return the objectives of the rows that have not crashed and meet the limits."""
        values, limited = np.hsplit(outputs, [self.objectives])
        return values[(limited <= 0).all(axis=1) & ~np.isnan(values).any(axis=1)]

    def unit(self):
        """Return random search's median error on this budget, or under noise ten deviations."""
        if self.noise or self.nadir or self.least is None:
            return 10 * self.noise
        count = 20_000 if self.limits else 4_000
        values = np.sort(self.feasible(self.random_outputs(count))[:, 0])
        return values[min(int(0.69 * count / self.budget), len(values) - 1)] - self.least

    def score(self, outputs, unit):
        """Return the share of the targets that these true outputs reach, or their hypervolume.

        If the optimum is not known, return the least value.
        """
        values = self.feasible(outputs)
        if self.least is None:
            return values.min()
        if self.nadir is None:
            return float(np.mean(values.min(initial=np.inf) - self.least <= unit * TARGETS))
        scaled = (values - self.least) / np.subtract(self.nadir, self.least) / 1.1
        return moocore.hypervolume(scaled, ref=1) if len(scaled) else 0.0


def in_rounds(task):
    return replace(task, budget=80, batch=8)


def in_a_laboratory(task):
    """Twelve rounds of four. The noise is a tenth of the gap from a typical point to the best."""
    gap = np.nanmedian(task.random_outputs(2000)[:, 0]) - task.least
    return replace(task, budget=48, batch=4, noise=gap / 10)


def classic(name, budget, dim=None):
    problem = problems.get(name, dim=dim, shift=7) if dim else problems.get(name)
    box = [(float(low), float(high)) for low, high in problem.bounds]
    return Task(name, problem, box, budget, problem.optimum)


def from_pymoo(name, budget, least=None, nadir=None, **size):
    problem = get_problem(name, **size)

    def fun(x):
        return np.hstack(problem.evaluate(x, return_values_of=["F", "G"]))

    box = [(float(low), float(high)) for low, high in zip(problem.xl, problem.xu, strict=True)]
    least = least or float(problem.pareto_front().min())
    return Task(name, fun, box, budget, least, nadir, problem.n_ieq_constr)


def behind_ripples(task, least):
    """Return the task with two limits that cut the box into many pieces."""
    low, high = np.transpose(task.variables)

    def fun(x):
        u = (x - low) / (high - low)
        ripple = np.mean(np.sin(7 * u + np.arange(len(u))))
        return [task.fun(x), ripple + 0.1, np.cos(5 * u[0] - 4 * u[-1]) - 0.3]

    return replace(task, name=f"rippled {task.name}", fun=fun, least=least, limits=2)


def gramacy(x):
    a, b = x
    return [a + b, 1.5 - a - 2 * b - np.sin(2 * np.pi * (a * a - 2 * b)) / 2, a * a + b * b - 1.5]


def gardner_1(x):
    a, b = x
    return [np.cos(2 * a) * np.cos(b) + np.sin(a), np.cos(a + b) + 0.5]


def gardner_2(x):
    a, b = x
    return [np.sin(a) + b, np.sin(a) * np.sin(b) + 0.95]


def tuned_sets():
    """Return the tasks of each set. The limits are from Gramacy (2016), Gardner (2014) and CEC."""
    boxes = {
        task.name: task
        for task in (
            classic("branin", 40),
            classic("six_hump_camel", 40),
            classic("hartmann_3", 50),
            classic("hartmann_6", 80),
            classic("styblinski_tang", 60, dim=3),
            classic("ackley", 80, dim=5),
            classic("goldstein_price", 40),
            classic("shekel", 80),
            classic("rosenbrock", 60, dim=3),
            classic("levy", 60, dim=4),
            classic("rastrigin", 50, dim=2),
            classic("zakharov", 100, dim=8),
        )
    }
    first_six = [*boxes.values()][:6]
    return {
        "boxes": [*boxes.values()],
        "limited": [
            Task("gramacy", gramacy, [(0.0, 1.0)] * 2, 40, 0.599788, limits=2),
            Task("gardner 1", gardner_1, [(0.0, 6.0)] * 2, 40, -1.888751, limits=1),
            Task("gardner 2", gardner_2, [(0.0, 6.0)] * 2, 40, 0.253236, limits=1),
            from_pymoo("g8", 50),
            from_pymoo("g4", 60),
            behind_ripples(boxes["hartmann_6"], -3.292205),
            behind_ripples(boxes["styblinski_tang"], -103.361778),
            behind_ripples(boxes["levy"], 4.021489),
        ],
        "rounds": [*map(in_rounds, first_six)],
        "laboratory": [*map(in_a_laboratory, first_six)],
        "fronts": [
            from_pymoo("zdt1", 60, [0, 0], [1, 1], n_var=5),
            from_pymoo("zdt3", 60, [0, -0.77], [0.85, 1], n_var=4),
            from_pymoo("dtlz2", 60, [0, 0, 0], [1, 1, 1], n_var=5, n_obj=3),
            from_pymoo("kursawe", 60, [-20, -11.6], [-14.4, 0]),
            from_pymoo("tnk", 60, [0.04, 0.04], [1.04, 1.04]),
            from_pymoo("osy", 60, [-274, 4], [-42, 76]),
        ],
    }
