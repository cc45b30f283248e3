"""A small run whose features are drawn at random, and the ways to drive it."""

from dataclasses import replace
from itertools import count

import numpy as np
from helpers import is_retest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from gravitate import Choice, Integer, Optimizer, Real, least_squares, maximize, minimize, pareto
from gravitate._numerics.losses import Loss
from gravitate.methods import NSGSA, Auto

OPTIONS = ["a", "b; c", None]
VARIABLES = {
    "real": Real(-2, 3),
    "log": Real(0.01, 3, log=True),
    "whole": Integer(-2, 3),
    "fixed": Real(1, 1),
    "open": Real(-2, None),
    "choice": Choice(OPTIONS),
    "stepped": Real(-2, 3, step=0.25),
    "log whole": Integer(1, 30, log=True),
    "sizes": Choice([-1, 0.5, 1, 2]),
    "vast": Real(-2, 1e7),
}
#: The kinds that `known_rows` rounds.
DISCRETE = ["whole", "choice", "stepped", "log whole", "sizes"]
LIMITS = {"one": {"g": (None, 1.5)}, "array": {"h": (-0.5, None)}, "equality": {"g": (1, 1)}}
SOLVERS = {"minimize": minimize, "maximize": maximize, "fit": least_squares, "front": pareto}


class Mix:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)

        def pick(*options, allowed=True):
            """The first is the plain case."""
            drawn = options[rng.integers(len(options))]
            return drawn if allowed else options[0]

        self.seed, self.job = seed, pick("minimize", "minimize", "maximize", "fit", "front")
        is_single = self.job in ("minimize", "maximize")
        self.method = pick("auto", "auto", "auto", "pso", "code", allowed=is_single)
        self.kinds = [pick("real", "whole", "log")]
        self.kinds += [pick("real", *VARIABLES) for _ in range(rng.integers(4))]
        if self.method != "auto" or self.job == "front":
            self.kinds = [kind.replace("open", "real") for kind in self.kinds]
        self.is_named = "choice" in self.kinds or "sizes" in self.kinds or pick(False, True)
        self.has_x0 = "open" in self.kinds or pick(False, False, True)
        self.limit = pick(None, None, None, *LIMITS, allowed=self.job != "fit")
        self.constraint = pick(None, None, None, "linear", "equality", "nonlinear")
        self.noisy = pick(False, False, False, True, allowed=self.job != "fit")
        self.asks = pick(None, "batches", 1, 4, allowed=self.job != "fit")
        self.failure = pick(None, None, "nan", "nan" if self.asks else "raise")
        self.known_count = pick(0, 0, 3, 12)
        self.max_evals = pick(7, 30, 60, 130)
        self.pause = int(rng.integers(self.max_evals))
        #: Whether the experiments that are run differ a little from those that were asked for.
        self.strays = pick(False, False, True, allowed=bool(self.asks) and not self.constraint)
        if self.job == "front" and not self.noisy:
            self.method = pick("auto", "auto", NSGSA(population=8, archive_size=4))
        self.loss = pick("linear", "linear", "huber", "cauchy", allowed=self.job == "fit")
        self.has_jac, self.is_masked = (pick(False, True, allowed=self.job == "fit") for _ in "jm")
        #: Whether the last variable exists only where the first is 1 or 2. Otherwise it is 0.
        can_depend = self.is_named and self.kinds[0] == "whole" and self.kinds[-1] != "open"
        self.has_when = pick(False, True, True, allowed=can_depend and len(self.kinds) > 1)
        #: Whether it is told no budget, and is stopped after `max_evals` all the same.
        self.is_open = pick(False, True, allowed=self.asks in (1, 4) and self.method == "auto")
        self.min_batch = pick(None, None, 3, allowed=self.method == "auto" and self.job != "fit")
        can_use = is_single and self.method == "auto" and not (self.noisy or self.asks)
        self.has_gradient = pick(False, True, allowed=can_use)

    def __repr__(self):
        return " ".join(f"{name}={value}" for name, value in vars(self).items() if value)

    def lacks_last(self, x):
        return self.has_when and x[0] not in (1, 2)

    def numbers(self, point):
        values = [*point.values()] if self.is_named else [*point]
        if self.lacks_last(values):
            values.append("a" if self.kinds[-1] == "choice" else 0)
        pairs = zip(self.kinds, values, strict=True)
        return np.array([OPTIONS.index(v) if kind == "choice" else v for kind, v in pairs], float)

    def point(self, numbers):
        as_value = {"choice": lambda n: OPTIONS[int(n)], "whole": int, "log whole": int}
        values = [as_value.get(k, float)(n) for k, n in zip(self.kinds, numbers, strict=True)]
        values = values[:-1] if self.lacks_last(numbers) else values
        return {f"v{i}": value for i, value in enumerate(values)} if self.is_named else values

    def fails(self, x):
        return bool(self.failure) and np.sin(7 * x.sum()) > 0.6

    def outputs(self, x, call=0):
        """The noise depends on the count of calls, so that a resumed run can repeat it."""
        noise = self.noisy * 0.05 * np.random.default_rng(call).normal()
        residuals = np.append(x - 0.8, 0.3 * np.sin(3 * x.sum()))
        cost = Loss(self.loss, 0.5).cost(residuals) + noise
        f = -cost if self.job == "maximize" else cost
        return {"f": f, "other": abs(x + 1).sum(), "g": x.sum(), "h": 1 - x, "r": residuals}

    def returned(self, x, call=0):
        if self.fails(x):
            return np.nan
        outputs = self.outputs(x, call)
        if self.job == "fit":
            return np.ma.masked_invalid([*outputs["r"], np.nan]) if self.is_masked else outputs["r"]
        return outputs if self.limit or self.job == "front" else outputs["f"]

    def jac(self, point):
        x = self.numbers(point)
        last = np.full((1 + self.is_masked, len(x)), 0.9 * np.cos(3 * x.sum()))
        return np.vstack([np.eye(len(x)), last])

    def gradient(self, point):
        x, sign = self.numbers(point), -1 if self.job == "maximize" else 1
        slopes = sign * self.outputs(x)["r"] @ self.jac(point)
        return {"f": slopes, "g": np.ones(len(x))} if self.limit else slopes

    def meets_limit(self, x, margin=1e-6):
        g, h = x.sum(), 1 - x
        met = {"one": g <= 1.5, "array": h.min() >= -0.5, "equality": abs(g - 1) <= margin}
        return met.get(self.limit, True)

    @property
    def weights(self):
        return np.array([0 if kind == "choice" else 1 + i for i, kind in enumerate(self.kinds)])

    def meets_constraint(self, x):
        level = self.weights @ x
        met = {"linear": level <= 2 + 1e-12, "equality": abs(level - 2) <= 2e-8}
        return (met | {"nonlinear": x @ x <= 5}).get(self.constraint, True)

    def is_in_bounds(self, x):
        def allows(kind, n):
            each = Integer(0, 2) if kind == "choice" else VARIABLES[kind]
            if kind == "sizes":
                return n in each.options
            return each.low <= n <= each.high and (each.step is None or n % each.step == 0)

        return all(map(allows, self.kinds[: -1 if self.lacks_last(x) else None], x))

    def known_rows(self):
        rows = np.random.default_rng(self.seed).uniform(0.1, 2, (self.known_count, len(self.kinds)))
        rows = np.where(np.isin(self.kinds, DISCRETE), np.ceil(rows), rows)
        rows[:, 0] -= (self.kinds[0] == "whole") * (np.arange(len(rows)) % 2)
        rows = np.where(np.isin(self.kinds, ["fixed"]), 1, rows)
        rows[:, -1] *= [not self.lacks_last(x) for x in rows]
        return rows

    def constraints(self):
        return {
            None: (),
            "linear": LinearConstraint([self.weights], ub=2),
            "equality": LinearConstraint([self.weights], 2, 2),
            "nonlinear": NonlinearConstraint(lambda p: self.numbers(p) @ self.numbers(p), 0, 5),
        }[self.constraint]

    def arguments(self):
        variables = [VARIABLES[kind] for kind in self.kinds]
        if self.has_when:
            variables[-1] = replace(variables[-1], when={"v0": [1, 2]})
        named = {f"v{i}": each for i, each in enumerate(variables)}
        call = {"bounds": named if self.is_named else variables, "constraints": self.constraints()}
        call |= {"max_evals": self.max_evals, "seed": self.seed}
        if self.job == "front":
            call["objectives"] = {"f": "min", "other": "min"}
            call |= {"method": self.method, "noisy": self.noisy}
        elif self.job != "fit":
            call |= {"method": self.method, "noisy": self.noisy}
            call["objective"] = "f" if self.limit else None
        else:
            call |= {"loss": self.loss, "f_scale": 0.5, "jac": self.jac if self.has_jac else None}
        if self.has_gradient:
            call["jac"] = self.gradient
        if self.min_batch:
            call["method"] = Auto(min_batch=self.min_batch)
        if self.is_open:
            call["max_evals"] = None
        if self.limit:
            call["limits"] = LIMITS[self.limit]
        if self.has_x0:
            call["x0"] = self.point(np.ones(len(variables)))
        if len(rows := self.known_rows()):
            call["known"] = [*map(self.point, rows)], [*map(self.returned, rows)]
        if self.failure == "raise":
            call["on_error"] = "skip"
        return call

    def run(self, folder=None, **more):
        """Return the result and the calls. Given a folder, stop on the way and resume from it."""
        calls, pauses = [], [self.pause] if folder else []

        retests = count(1000)

        def fun(point):
            if is_retest():
                return self.returned(self.numbers(point), next(retests))
            if len(calls) in pauses and not self.asks:
                pauses.clear()
                raise KeyboardInterrupt
            calls.append(x := self.numbers(point))
            if self.failure == "raise" and self.fails(x):
                raise ArithmeticError
            return self.returned(x, len(calls))

        call = self.arguments() | more
        if self.asks:
            return self._ask_and_tell(fun, call, calls, folder), calls
        call["checkpoint"] = folder and folder / "run.ckpt"
        try:
            return SOLVERS[self.job](fun, **call), calls
        except KeyboardInterrupt:
            return SOLVERS[self.job](fun, **call), calls

    def _ask_and_tell(self, fun, call, calls, folder):
        call |= {"maximize": True} if self.job == "maximize" else {}
        optimizer, rng = Optimizer(**call), np.random.default_rng(self.seed)
        while not optimizer.done or len(optimizer.pending):
            if self.is_open and len(calls) == self.max_evals:
                break
            if self.asks != "batches":
                optimizer.ask(self.asks - len(optimizer.pending))
            elif not len(optimizer.pending):
                optimizer.ask()
            if folder and len(calls) == self.pause:
                optimizer.save(folder / "run.ckpt")
                optimizer = Optimizer.load(folder / "run.ckpt", constraints=self.constraints())
            if not len(pending := optimizer.pending):
                assert optimizer.done, "it neither gives a point nor ends"
                break
            point = pending[rng.integers(len(pending))]
            if self.strays:
                x = self.numbers(point)
                actual = self.point(np.where(np.isin(self.kinds, "real"), 0.99 * x, x))
                optimizer.tell([fun(actual)], [actual], asked=[point])
            else:
                optimizer.tell([fun(point)], [point])
        return optimizer.result
