"""Models to fit: NIST's nonlinear regressions, and ones with many local fits."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Regression(NamedTuple):
    name: str
    residuals: object
    starts: np.ndarray
    certified: np.ndarray
    deviations: np.ndarray
    squares: float


def nist(folder):
    """Read the .dat files of NIST's StRD, whose models are written as Fortran would have them."""
    return [_read(path) for path in sorted(Path(folder).glob("*.dat"))]


def _read(path):
    head, _, data = path.read_text().rpartition("Data:")
    names, *lines = data.splitlines()
    columns = dict(zip(names.split(), np.loadtxt(lines, unpack=True), strict=True))
    head = head.replace("[", "(").replace("]", ")")
    model = re.search(r"(?ms)^ *(?P<y>y|log\(y\)) *=(?P<f>.+?)\+ +e *$", head)
    code = compile(f"({model['f']} - {model['y']})", path.name, "eval")
    table = np.array([line.split()[2:] for line in re.findall(r"(?m)^ *b\d+ =.*", head)], float)
    functions = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "arctan", "pi")}

    def residuals(b):
        with np.errstate(all="ignore"):
            return eval(code, functions | columns | {f"b{k + 1}": b[k] for k in range(len(b))})

    squares = float(re.search(r"Residual Sum of Squares: *(\S+)", head)[1])
    return Regression(path.stem, residuals, table[:, :2].T, table[:, 2], table[:, 3], squares)


def _wave(p, t):
    return p[0] * np.sin(p[1] * t + p[2]) + p[3]


def _ring_down(p, t):
    return p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3])


def _two_waves(p, t):
    return p[0] * np.sin(p[1] * t + p[2]) + p[3] * np.sin(p[4] * t + p[5])


def _peaks(p, t):
    return p[-1] + sum(a * np.exp(-(((t - m) / w) ** 2)) for a, m, w in np.reshape(p[:-1], (-1, 3)))


def _decays(p, t):
    return sum(a * np.exp(-k * t) for a, k in np.reshape(p, (-1, 2)))


_TURN = (0, 2 * np.pi)
_PEAK, _LOOSE_PEAK = [(1, 5), (1, 9), (0.05, 0.2)], [(0, 50), (0, 10), (0.01, 5)]
#: Each model, the ranges that its true parameters are drawn from, the loose box, and the noise.
MODELS = {
    "Wave": (_wave, [(1, 3), (5, 45), _TURN, (-1, 1)], [(0, 20), (0, 50), _TURN, (-20, 20)], 0.3),
    "Ring-down": (
        _ring_down,
        [(1, 3), (0.05, 0.3), (5, 45), _TURN],
        [(0, 20), (0, 10), (0, 50), _TURN],
        0.1,
    ),
    "Two waves": (_two_waves, [(1, 3), (2, 28), _TURN] * 2, [(0, 20), (0, 30), _TURN] * 2, 0.3),
    "One peak": (_peaks, [*_PEAK, (0, 1)], [*_LOOSE_PEAK, (-10, 10)], 0.1),
    "Three peaks": (_peaks, [*_PEAK * 3, (0, 1)], [*_LOOSE_PEAK * 3, (-10, 10)], 0.1),
    "Three decays": (
        _decays,
        [(1, 3), (0.1, 0.3), (-3, -1), (0.8, 1.5), (1, 3), (4, 8)],
        [(-50, 50), (0, 100)] * 3,
        0.003,
    ),
}


def loose(name, seed):
    """Return the residuals on 300 noisy points, the box, and the true parameters."""
    (model, ranges, box, noise), rng = MODELS[name], np.random.default_rng([seed, 7])
    t, truth = np.linspace(0, 10, 300), rng.uniform(*np.transpose(ranges))
    y = model(truth, t) + noise * rng.standard_normal(len(t))
    return lambda p: model(p, t) - y, box, truth
