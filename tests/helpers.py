import numpy as np

BOX = [(-100, 100)] * 3


def sphere(x):
    return float(x @ x)


def bowl(x):
    """A sphere whose minimum is away from the centre."""
    return sphere(x - 20)


class Recorded:
    """Wraps an objective and keeps its points."""

    def __init__(self, fun=bowl):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.fun(x)


def assert_same(first, second):
    assert first.keys() == second.keys()
    for key in first:
        np.testing.assert_equal(first[key], second[key], err_msg=key)
