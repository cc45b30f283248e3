"""Small engineering models that played no part in tuning. All their real variables span 0 to 1.

Each optimum is the best of long runs of `auto` and of SciPy's differential evolution. A front's
ends are from a long run of `pareto`.
"""

from functools import cache

import numpy as np
from costly_problems import Task, in_a_laboratory, in_rounds
from scipy.signal import lfilter


def box(dim):
    return [(0.0, 1.0)] * dim


def step_response(x):
    """A PID loop round a lagging plant with dead time. High gains make it diverge."""
    p, i, d = 6 * x[0], 0.4 * x[1], 30 * x[2]
    controller, plant = [p + i + d, -p - 2 * d, d], np.convolve([1, -0.92], [1, -0.8])
    forward = np.convolve(controller, [0, 0, 0, 0, 0, 0.016])
    loop = forward + np.pad(np.convolve([1, -1], plant), (0, 4))
    return lfilter(forward, loop, np.ones(300))


def pid(x):
    return np.mean(np.arange(300) * abs(1 - step_response(x)))


def pid_with_little_overshoot(x):
    return [pid(x), step_response(x).max() - 1.01]


def damper(x):
    """The peak response of a structure with a tuned mass damper, and the cost of that mass."""
    mass, tuning, damping, w = 0.01 + 0.3 * x[0], 0.5 + x[1], 0.01 + 0.6 * x[2], _FREQUENCIES
    spring = tuning**2 + 2j * damping * tuning * w
    response = 1 / (1 - w**2 + 0.02j * w - mass * w**2 * spring / (spring - w**2))
    return abs(response).max() + 20 * mass


_FREQUENCIES = np.linspace(0.3, 1.8, 300)


def low_pass_filter(x):
    """The worst error of a symmetric filter, which has a kink wherever two ripples are level."""
    w = np.pi * np.append(np.linspace(0, 0.3, 30), np.linspace(0.55, 1, 45))
    return abs(np.cos(np.outer(w, range(6))) @ (x - 0.3) - (w < 1)).max()


def reactor(x):
    """Return the yields of B and C in A -> B -> C, and the hours. It crashes if it runs away."""
    kelvin, hours, catalyst, feed = 300 + 120 * x[0], 0.2 + 6 * x[1], 0.1 + 2 * x[2], 0.5 + x[3]
    first = catalyst * np.exp(6000 / 360 - 6000 / kelvin) / (1 + feed**2)
    second = 0.2 * catalyst**1.6 * np.exp(4000 / 360 - 4000 / kelvin) * feed
    if first * feed > 1.6:
        return np.full(3, np.nan)
    left = np.exp(-first * hours)
    wanted = first * (left - np.exp(-second * hours)) / (second - first)
    return np.array([feed * wanted, feed * (1 - left - wanted), hours])


def reactor_loss(x):
    return reactor(x) @ [-1, 0.3, 0.03]


def pure_product(x):
    wanted, waste, hours = reactor(x)
    return [0.02 * hours - wanted, waste - 0.06 * wanted]


def calibration(x):
    """The absolute misfit of a damped oscillation. Eight of its twelve settings do nothing."""

    def curve(size, decay, pace, level):
        t = np.linspace(0, 4, 40)
        return 3 * size * np.exp(-2 * decay * t) * np.cos((1 + 5 * pace) * t) + level

    return abs(curve(*x[[1, 4, 6, 10]]) - curve(0.72, 0.18, 0.61, 0.87)).mean()


def reflectances(x):
    """Four layers on glass, over the visible band."""
    waves, admittance = np.linspace(420, 720, 16), 1.52
    for index, thickness in zip((2.1, 1.46, 2.1, 1.38), 160 * x, strict=True):
        turn = 1j * np.tan(2 * np.pi * index * thickness / waves)
        admittance = index * (admittance + index * turn) / (index + admittance * turn)
    return 100 * abs((1 - admittance) / (1 + admittance)) ** 2


_DEMAND = np.random.default_rng(1).beta(np.linspace(2, 9, 20), 4, (50, 20))


def stock(x):
    """Twenty products' costs of holding and shortage, and a rent that rises in steps."""
    gaps = x - _DEMAND
    costs = np.fmax(gaps, -3 * gaps).mean(axis=0) @ np.geomspace(0.1, 3, 20)
    return costs + 0.1 * np.ceil(x.sum() / 2)


def stock_in_a_store(x):
    return [stock(x), x.sum() - 12, x[::2] @ x[::2] - 4, 0.5 - x[-5:].min()]


def pipeline(x):
    """The yearly cost with one of four materials, one of three pumps, and whole pipes."""
    friction, price = [(0.03, 1.0), (0.018, 1.5), (0.024, 1.05), (0.012, 2.6)][int(x[0])]
    peak, best_speed, pump = [(0.7, 0.3, 1.0), (0.85, 0.75, 2.2), (0.8, 0.5, 1.4)][int(x[1])]
    pipes, bore = x[2], 0.1 + 0.5 * x[3]
    efficiency = peak * np.exp(-3 * (x[4] - best_speed) ** 2)
    return 6 * price * pipes * bore**1.5 + pump + (2 + friction / pipes**2 / bore**5) / efficiency


def beam(x):
    """Return a stepped cantilever's volume, tip deflection, and stress in each of five parts."""
    widths, heights, ends = 1 + 4 * x[:5], 20 + 50 * x[5:], np.arange(500, 0, -100)
    stiffness = 2e7 * widths * heights**3 / 12
    deflection = 5e4 * np.sum((ends**3 - (ends - 100) ** 3) / 3 / stiffness)
    return widths @ heights / 100, deflection, 3e5 * ends / (widths * heights**2) / 14_000


def light_beam(x):
    volume, deflection, stresses = beam(x)
    return [volume, deflection - 2.7, *(stresses - 1)]


def tripod(x):
    """The mass of three tubes that must neither yield, buckle nor crumple."""
    height, spread, radius, wall = 1 + 2 * x[0], 0.8 + x[1], 0.01 + 0.07 * x[2], 5e-4 + 6e-3 * x[3]
    length, area = np.hypot(height, spread), 2 * np.pi * radius * wall
    stress = length * max(4e4 / height, 2e4 / height + 2e4 / spread) / area
    strengths = np.array([2.4e8, 7e10 * (np.pi * radius / length) ** 2 / 2, 7e9 * wall / radius])
    return [8100 * area * length, *(stress / strengths - 1)]


def pid_aims(x):
    return [pid(x), 6 * x[0] + 30 * x[2]]


def reactor_aims(x):
    return reactor(x) * [-1, 1, 1]


def beam_aims(x):
    volume, deflection, stresses = beam(x)
    return [volume, deflection, stresses.max() - 1]


def coating_aims(x):
    return [reflectances(x)[:5].mean(), -reflectances(x)[-5:].mean()]


def suspension_aims(x):
    """A quarter car's ride and grip, as variances. Its active damper lags, and can resonate."""
    spring, damper, tyre, active = 5e3 + 6e4 * x[0], 4e3 * x[1] ** 2, 1e5 + 2e5 * x[2], 3e3 * x[3]
    s = 2j * np.pi * np.geomspace(0.3, 25, 400)
    link, sky = spring + damper * s, active * s / (1 + 0.05 * s)
    body, wheel = 300 * s**2 + link + sky, 40 * s**2 + link + tyre
    hop = tyre * body / (body * wheel - link * (link + sky))
    responses = abs(np.array([hop * link / body * s**2, 300 * (hop - 1)])) ** 2
    return (responses / abs(s)).mean(axis=1) / 100


@cache
def _data(name):
    from sklearn import datasets, preprocessing

    features, target = getattr(datasets, f"load_{name}")(return_X_y=True)
    return preprocessing.scale(features[:600]), target[:600]


def _loss(model, name):
    """Return 100 times one minus the accuracy or R squared, over three folds."""
    from sklearn.model_selection import cross_val_score

    return 100 * (1 - cross_val_score(model, *_data(name), cv=3).mean())


def support_vectors(x):
    from sklearn.svm import SVR

    settings = {"C": 10 ** (5 * x[0] - 1), "gamma": 10 ** (5 * x[1] - 4), "epsilon": 80 * x[2]}
    return _loss(SVR(kernel=["rbf", "sigmoid"][int(x[3])], **settings), "diabetes")


def decision_tree(x):
    from sklearn.tree import DecisionTreeClassifier

    sizes = {
        "max_depth": int(x[0]),
        "min_samples_leaf": int(x[1]),
        "max_features": 0.05 + 0.95 * x[2],
    }
    pruning = {"ccp_alpha": 10 ** (4 * x[3] - 5), "criterion": ["gini", "entropy"][int(x[4])]}
    return _loss(DecisionTreeClassifier(**sizes, **pruning, random_state=0), "digits")


def boosting(x):
    from sklearn.ensemble import GradientBoostingRegressor

    sizes = {"n_estimators": 20, "max_depth": int(x[0]), "min_samples_leaf": int(x[1])}
    shares = {"learning_rate": 0.01 ** x[2], "subsample": 0.2 + 0.8 * x[3]}
    return _loss(GradientBoostingRegressor(**sizes, **shares, random_state=0), "diabetes")


def held_out_sets():
    boxes = [
        Task("mass damper", damper, box(3), 50, 6.266457),
        Task("reactor", reactor_loss, box(4), 60, -0.90343),
        Task("coating", lambda x: reflectances(x).mean(), box(4), 80, 0.1613662),
        Task("calibration", calibration, box(12), 80, 0.0),
        Task("PID loop", pid, box(3), 50, 0.1413454),
        Task("filter", low_pass_filter, box(6), 100, 0.04759482),
        Task("stock", stock, box(20), 100, 3.715919),
        Task("pipeline", pipeline, [4, 3, range(1, 9), *box(2)], 50, 7.048121),
    ]
    return {
        "boxes": boxes,
        "limited": [
            Task("tripod", tripod, box(4), 50, 2.509088, limits=3),
            Task("reactor", pure_product, box(4), 60, -0.8076305, limits=1),
            Task("PID loop", pid_with_little_overshoot, box(3), 50, 0.1448738, limits=1),
            Task("beam", light_beam, box(10), 80, 4.791033, limits=6),
            Task("stock", stock_in_a_store, box(20), 80, 3.729814, limits=3),
        ],
        "rounds": [*map(in_rounds, boxes[:5])],
        "laboratory": [*map(in_a_laboratory, [*boxes[:4], boxes[-1]])],
        "fronts": [
            Task("PID loop", pid_aims, box(3), 60, [0.141, 0], [4.24, 8.71]),
            Task("coating", coating_aims, box(4), 60, [0.089, -50.49], [7.14, -37.06]),
            Task("reactor", reactor_aims, box(4), 60, [-1.129, 0, 0.2], [0, 0.232, 6.2]),
            Task("beam", beam_aims, box(10), 60, [4.85, 0.729], [17.5, 2.21], limits=1),
            Task("suspension", suspension_aims, box(4), 60, [0.901, 6.22], [36.8, 108.2]),
        ],
        "estimators": [
            Task("support vectors", support_vectors, [*box(3), 2], 40, None),
            Task(
                "decision tree", decision_tree, [range(1, 21), range(1, 31), *box(2), 2], 40, None
            ),
            Task("boosting", boosting, [range(1, 7), range(1, 61), *box(2)], 40, None),
        ],
    }
