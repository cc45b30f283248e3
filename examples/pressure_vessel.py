"""Design the cheapest pressure vessel. Steel plate comes in sixteenths of an inch."""

from math import pi

from scipy.optimize import NonlinearConstraint

import gravitate
from gravitate import Integer

space = {"shell": Integer(1, 99), "head": Integer(1, 99), "radius": (10, 200), "length": (10, 200)}


def cost(p):
    shell, head, r, length = p["shell"] / 16, p["head"] / 16, p["radius"], p["length"]
    material = 0.6224 * shell * r * length + 1.7781 * head * r**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * r


def margins(p):
    r = p["radius"]
    volume = pi * r**2 * p["length"] + 4 / 3 * pi * r**3
    return [p["shell"] / 16 - 0.0193 * r, p["head"] / 16 - 0.00954 * r, volume / 1_296_000 - 1]


safe = NonlinearConstraint(margins, 0, float("inf"))

if __name__ == "__main__":
    result = gravitate.minimize(cost, space, constraints=safe, max_evals=30_000, seed=1)
    print(f"{result.fun:.2f} at {result.x}")
