"""A cloud that collapses on the barycentre of its better half.

Its count of points falls with the budget: many see through ruggedness, and few converge fast.
"""

import math
from dataclasses import dataclass

from gravitate._scores import FAILED
from gravitate._types import Array
from gravitate.methods._auto.cloud import Cloud
from gravitate.methods._auto.limits import has_settled, round_up
from gravitate.methods._base import Search


@dataclass(slots=True)
class Collapse:
    cloud: Cloud
    #: The evaluation count at which to stop, and a value from elsewhere that it has to beat.
    until: int
    rival: float
    batch: int
    #: The cloud has a point for each this many evaluations left, and never fewer than usual.
    pace: float = math.inf
    #: The best median value, and the iterations since.
    record: float = math.inf
    idle: int = 0

    def propose(self, search: Search) -> Array:
        usual = max(4 + int(3 * math.log(search.dim)), 6)
        size = max(usual, min(int((self.until - search.spent) / self.pace), 100 * usual))
        return self.cloud.sample(round_up(size, self.batch), search.rng)

    def update(self, values: Array, search: Search) -> bool:
        cloud, order, half = self.cloud, values.argsort(kind="stable"), len(values) // 2
        ranked = values[order].tolist()
        if ranked[half - 1] < FAILED:
            cloud.adapt(order)
        else:  # Too few values to learn from, so draw in on the best.
            cloud.centre += (ranked[0] < FAILED) * cloud.sigma * cloud.steps[order[0]]
            cloud.sigma *= 0.7
        self.idle = 0 if ranked[half] < self.record else self.idle + 1
        self.record = min(self.record, ranked[half])
        return (
            search.spent >= self.until
            or cloud.sigma < 1e-15
            or self.idle > 50 + 30 * search.dim / len(values)
            or (ranked[0] < FAILED and has_settled(ranked[0], ranked[-2], self.rival))
        )
