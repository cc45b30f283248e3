"""List the integer solutions of a linear system.

Branch and bound is slow under an equality such as 1.37 a + 2.91 b + ... = 100, as nearly every
branch holds real solutions and hardly any holds a whole one. Here the variables are split into two
halves, and the halves' sums are sorted and matched (Horowitz and Sahni, 1974).
"""

from dataclasses import dataclass, replace

import numpy as np

from gravitate._base.types import Array, Indices, Mask

#: Sums are computed this many at a time, which bounds the memory.
_CHUNK = 250_000
#: A listing is given up if one variable would need more sums than this.
_MAX_SUMS = 20_000_000
#: It is also given up if its partial points would hold more numbers than this.
_MAX_NUMBERS = 4_000_000
_TIGHTENING_PASSES = 10
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class IntegerSystem:
    """The system low <= matrix n <= high, for integers n with lower <= n <= upper."""

    matrix: Array
    low: Array
    high: Array
    lower: Array
    upper: Array

    def hard_rows(self) -> Mask:
        """Return which rows are so narrow that rounding a real solution seldom meets them.

        A row whose coefficients all have one size, such as a plain total, is not hard.
        """
        sizes = abs(self.matrix) * (self.lower < self.upper)
        largest = sizes.max(axis=1, initial=0)
        smallest = np.where(sizes > 0, sizes, np.inf).min(axis=1, initial=np.inf)
        hard: Mask = (self.high - self.low < smallest / 2) & (largest > 1.001 * smallest)
        return hard

    def solutions(self, most: int) -> Array | None:
        """Return every solution, or None if there are over `most` or they are too slow to list."""
        system = self._tightened()
        dim = len(self.lower)
        if np.any(system.lower > system.upper):
            return np.empty((0, dim))
        hard = system.hard_rows()
        if hard.any():
            return system._match_halves(hard, most)
        points = system._partial_points(np.arange(dim), 4 * most)
        return None if points is None or len(points) > most else points

    def around(self, centre: Array, half_size: int) -> "IntegerSystem":
        """Return the part of the box near `centre` in which each half has `half_size` points.

        If there are too many variables, those that are furthest from their bounds may vary.
        """
        room = np.fmin(centre - self.lower, self.upper - centre)
        varied = np.argsort(-room, kind="stable")[: 2 * int(np.log2(half_size))]
        counts = self.upper - self.lower + 1
        widths = np.ones(len(centre))
        for half in (varied[::2], varied[1::2]):
            left = float(half_size)
            for place, d in enumerate(half[np.argsort(counts[half], kind="stable")]):
                fair_width = int(left ** (1 / (len(half) - place)) + 1e-9)
                widths[d] = min(counts[d], fair_width)
                left /= widths[d]
        lower = np.rint(centre - (widths - 1) / 2).clip(self.lower, self.upper - widths + 1)
        return replace(self, lower=lower, upper=lower + widths - 1)

    def _term_ranges(self) -> tuple[Array, Array]:
        """Return the least and the greatest value of each term of each row."""
        at_lower, at_upper = self.matrix * self.lower, self.matrix * self.upper
        return np.fmin(at_lower, at_upper), np.fmax(at_lower, at_upper)

    def _padded_ends(self) -> tuple[Array, Array]:
        """Return the rows' ends, moved outwards so that rounding loses no solution."""
        pad = _ROUNDING * (abs(self.matrix) @ np.fmax(abs(self.lower), abs(self.upper)))
        return self.low - pad, self.high + pad

    def _tightened(self) -> "IntegerSystem":
        """Return the system without those values of a variable that a single row rules out."""
        system = self
        for _ in range(_TIGHTENING_PASSES):
            least, greatest = system._term_ranges()
            low, high = system._padded_ends()
            term_low = (low - greatest.sum(axis=1))[:, None] + greatest
            term_high = (high - least.sum(axis=1))[:, None] + least
            first, last = _whole_range(self.matrix, term_low, term_high)
            lower = np.fmax(system.lower, first.max(axis=0, initial=-np.inf))
            upper = np.fmin(system.upper, last.min(axis=0, initial=np.inf))
            is_unchanged = (lower == system.lower).all() and (upper == system.upper).all()
            system = replace(self, lower=lower, upper=upper)
            if is_unchanged or np.any(lower > upper):
                break
        return system

    def _partial_points(self, variables: Indices, most: int) -> Array | None:
        """Return the values of these variables for which the others may yet meet each row."""
        least, greatest = self._term_ranges()
        low, high = self._padded_ends()
        others = np.ones(len(self.lower), bool)
        points = np.empty((1, 0))
        for done, d in enumerate(variables):
            others[d] = False
            rows = np.flatnonzero(self.matrix[:, d])
            if len(points) * len(rows) > _MAX_SUMS:
                return None
            first, last = self._next_range(
                points,
                self.matrix[np.ix_(rows, variables[: done + 1])],
                low[rows] - greatest[rows] @ others,
                high[rows] - least[rows] @ others,
            )
            first, last = np.fmax(first, self.lower[d]), np.fmin(last, self.upper[d])
            counts = np.fmax(last - first + 1, 0)
            if counts.sum() > min(most, _MAX_NUMBERS / (done + 1)):
                return None
            parents, offsets = _unfold(counts.astype(np.intp))
            points = np.column_stack([points[parents], first[parents] + offsets])
        return points

    @staticmethod
    def _next_range(points: Array, matrix: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Return for each partial point the range of the variable in the matrix's last column."""
        first, last = np.empty(len(points)), np.empty(len(points))
        size = _CHUNK // max(len(matrix), 1) + 1
        for start in range(0, len(points), size):
            chunk = slice(start, start + size)
            sums = points[chunk] @ matrix[:, :-1].T
            firsts, lasts = _whole_range(matrix[:, -1], low - sums, high - sums)
            first[chunk] = firsts.max(axis=1, initial=-np.inf)
            last[chunk] = lasts.min(axis=1, initial=np.inf)
        return first, last

    def _match_halves(self, hard: Mask, most: int) -> Array | None:
        left, right = self._halves()
        lefts = self._partial_points(left, _MAX_NUMBERS)
        rights = None if lefts is None else self._partial_points(right, _MAX_NUMBERS)
        if lefts is None or rights is None:
            return None
        # A solution meets any mix of the hard rows. With odd weights, little else does.
        low, high = self._padded_ends()
        weights = np.zeros(len(hard))
        odd_numbers = 1 + np.sin(1 + np.arange(np.count_nonzero(hard))) / 2
        weights[hard] = odd_numbers / abs(self.matrix[hard]).max(axis=1)
        mix = weights @ self.matrix
        left_sums, right_sums = lefts @ mix[left], rights @ mix[right]
        order = np.argsort(left_sums, kind="stable")
        left_sums = left_sums[order]
        starts = np.searchsorted(left_sums, weights[hard] @ low[hard] - right_sums, "left")
        stops = np.searchsorted(left_sums, weights[hard] @ high[hard] - right_sums, "right")
        matches = int((stops - starts).sum())
        if matches > min(most, _MAX_NUMBERS / len(mix), _MAX_SUMS / len(hard)):
            return None
        parents, offsets = _unfold(stops - starts)
        points = np.empty((matches, len(mix)))
        points[:, left] = lefts[order[starts[parents] + offsets]]
        points[:, right] = rights[parents]
        return points[self._are_solutions(points)]

    def _halves(self) -> tuple[Indices, Indices]:
        """Split the variables so that the halves have about as many points, the fewer first."""
        logs = np.log(self.upper - self.lower + 1)
        is_right = np.zeros(len(logs), bool)
        lead_of_right = 0.0
        for d in np.argsort(-logs, kind="stable"):
            is_right[d] = lead_of_right <= 0
            lead_of_right += logs[d] if is_right[d] else -logs[d]
        if lead_of_right < 0:
            is_right = ~is_right
        return np.flatnonzero(~is_right), np.flatnonzero(is_right)

    def _are_solutions(self, points: Array) -> Mask:
        low, high = self._padded_ends()
        holds = np.empty(len(points), bool)
        size = _CHUNK // len(self.matrix) + 1
        for start in range(0, len(points), size):
            sums = points[start : start + size] @ self.matrix.T
            holds[start : start + size] = ((low <= sums) & (sums <= high)).all(axis=1)
        return holds


def _whole_range(coefficients: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the first and last whole n with low <= coefficient n <= high. A 0 sets no limit."""
    with np.errstate(all="ignore"):
        at_low, at_high = low / coefficients, high / coefficients
    first = np.where(coefficients == 0, -np.inf, np.fmin(at_low, at_high))
    last = np.where(coefficients == 0, np.inf, np.fmax(at_low, at_high))
    return np.ceil(first), np.floor(last)


def _unfold(counts: Indices) -> tuple[Indices, Indices]:
    """Return every pair of an index i and an offset below counts[i]."""
    parents = np.repeat(np.arange(len(counts)), counts)
    starts = np.cumsum(counts) - counts
    return parents, np.arange(len(parents)) - starts[parents]
