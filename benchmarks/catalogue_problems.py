"""Designs whose parts come in standard sizes. The held-out ones played no part in tuning.

Each function returns the objective, and then the outputs that must be at most 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

E12 = [10, 12, 15, 18, 22, 27, 33, 39, 47, 56, 68, 82]
E24 = sorted([*E12, 11, 13, 16, 20, 24, 30, 36, 43, 51, 62, 75, 91])
#: Renard's preferred numbers, in which pipes, wires and plates are sold.
R20 = [10, 11.2, 12.5, 14, 16, 18, 20, 22.4, 25, 28, 31.5, 35.5, 40, 45, 50, 56, 63, 71, 80, 90]


class Catalogue(NamedTuple):
    name: str
    fun: Callable
    #: The sizes of each variable.
    sizes: list
    budget: int
    #: The best of three runs of `auto` with 20,000 evaluations.
    least: float
    limits: int = 0


def series(decade, first, count):
    """Return so many sizes from `first` on, in the ratios of this decade."""
    sizes = [size * first / 10 * 10**power for power in range(5) for size in decade]
    return [float(f"{size:.3g}") for size in sizes[:count]]


def amplifier(x):
    """The supply current of a common-emitter stage, with limits on gain, swing and input."""
    upper, lower, collector, emitter, bypassed = x
    base, source = 12 * lower / (upper + lower), upper * lower / (upper + lower)
    drive = 0.03 * np.logaddexp(0, (base - 0.65) / 0.03)
    current = drive / (emitter + bypassed + source / 150) + 1e-9
    inner = emitter + 0.026 / current
    gain = collector * 1e4 / (collector + 1e4) / inner
    swing = min(12 - current * (collector + emitter + bypassed) - 0.3, gain * inner * current)
    entry = 1 / (1 / source + 1 / (150 * inner))
    supply = 1e3 * (current + 12 / (upper + lower))
    return [supply, 1 - gain / 12, 1 - swing / 2.5, 1 - entry / 8e3, source / 3e4 - 1]


def sallen_key(x):
    """How far a second-order low-pass filter is from Butterworth's at 2.3 kHz."""
    r1, r2, c1, c2 = x
    s = 2j * np.pi * np.geomspace(200, 2e4, 30)
    response = 1 / (1 + s * c2 * (r1 + r2) + s * s * r1 * r2 * c1 * c2)
    wanted = 1 / np.hypot(1, (s.imag / (2 * np.pi * 2300)) ** 2)
    return np.sqrt(np.mean((20 * np.log10(abs(response) / wanted)) ** 2))


def pipeline(x):
    """The cost of a branched water main, with a least head at two of its ends."""
    flows, lengths = np.array([[90, 65, 40, 15, 25, 10], [800, 500, 900, 400, 700, 1100]])
    losses = 10.67 * lengths * (flows / 1e3 / 130) ** 1.852 / (x / 1e3) ** 4.87
    ends = losses[:4].sum(), losses[[0, 4, 5]].sum()
    return [lengths @ (x / 100) ** 1.5, ends[0] / 25 - 1, ends[1] / 18 - 1]


def insulation(x):
    """The yearly cost of eight lagged pipes, which share one boiler whose losses grow steeply."""
    radii, warmth = np.array(
        [[15, 25, 40, 60, 20, 80, 50, 30], [40, 150, 90, 220, 60, 35, 120, 300]]
    )
    loss = (0.25 * warmth / (np.log1p(x / radii) + 4 / (radii + x))).sum()
    return loss + (loss / 25) ** 2 + (x * (2 * radii + x)).sum() / 400


def stepped_beam(x):
    """The volume of a cantilever of three segments, with limits on stress, sag and slenderness."""
    width, height = x[:3], x[3:]
    stress = 6 * 2e4 * np.array([3000, 2000, 1000]) / (width * height**2)
    sag = 2e4 * 1e9 / (3 * 2e5) * (np.array([19, 7, 1]) / (width * height**3 / 12)).sum()
    slender = (height / width).max()
    return [width @ height / 1e3, stress.max() / 160 - 1, sag / 14 - 1, slender / 8 - 1]


def ladder(x):
    """The worst error of a fifth-order LC filter between 50 ohm ends, against Chebyshev's."""
    w = 2 * np.pi * np.linspace(1e6, 2.2e7, 40)
    volts, amps = np.ones(len(w), complex), np.full(len(w), 1 / 50, complex)
    for index, part in enumerate(x):
        if index % 2:
            volts = volts + amps * 1j * w * part
        else:
            amps = amps + volts * 1j * w * part
    wanted = 1 / np.hypot(1, 0.3 * np.polynomial.Chebyshev.basis(5)(w / (2 * np.pi * 1.1e7)))
    return abs(np.log(abs(2 / (volts + 50 * amps)) / wanted)).mean()


def gearbox(x):
    """The size of a two-stage reducer, whose ratio must lie between 10.8 and 11.2."""
    a, b, c, d = x
    ratio, first, second = b * d / (a * c), (40 / a) ** 0.4, (40 * b / a / c) ** 0.4
    size = first**3 * (a * a + b * b) + second**3 * (c * c + d * d)
    return [size / 1e3, ratio / 11.2 - 1, 1 - ratio / 10.8]


def feeder(x):
    """The cost of seven cables in a row and of their losses, with limits on drop and heat."""
    amps, lengths = np.array([[310, 260, 190, 150, 90, 55, 20], [60, 140, 90, 210, 120, 260, 80]])
    ohms = 0.0175 * lengths / x
    cost = lengths @ x / 100 + 0.02 * amps**2 @ ohms
    return [cost, amps @ ohms / 16 - 1, (amps / (13 * x**0.63)).max() - 1]


def tuned():
    large, medium, small = series(E12, 10_000, 24), series(E12, 470, 24), series(E12, 10, 36)
    parts = [series(E24, 1000, 48)] * 2 + [series(E12, 1e-9, 30)] * 2
    return [
        Catalogue("Amplifier", amplifier, [large, large, medium, small, small], 100, 0.3924498, 4),
        Catalogue("Active filter", sallen_key, parts, 60, 0.01462732),
        Catalogue("Water main", pipeline, [series(R20, 50, 22)] * 6, 100, 11740.006, 2),
        Catalogue("Insulation", insulation, [series(R20, 5, 34)] * 8, 100, 509.85013),
    ]


def held_out():
    parts = [series(E24, 1e-10, 30), series(E12, 1e-7, 24)] * 3
    teeth = [[*range(14, 54, 2)], [*range(30, 180, 3)]] * 2
    sections = [series(R20, 10, 22)] * 3 + [series(R20, 50, 20)] * 3
    return [
        Catalogue("Stepped beam", stepped_beam, sections, 100, 25.475, 3),
        Catalogue("Ladder filter", ladder, parts[:5], 80, 0.02131225),
        Catalogue("Gearbox", gearbox, teeth, 60, 42.450047, 2),
        Catalogue("Feeder", feeder, [series(R20, 4, 42)] * 7, 100, 1274.4232, 2),
    ]
