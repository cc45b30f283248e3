"""Points that have been evaluated, so that none is paid for twice."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gravitate._base.jit import jit_when_hot
from gravitate._base.stored import stored
from gravitate._base.types import Array, Indices, Mask

Keys = NDArray[np.uint64]

#: The points that `auto` remembers if every variable is discrete, and otherwise. With real
#: variables a repeat comes soon or never.
DISCRETE_SIZE, REAL_SIZE = 100_000, 4_096
_MINUS_ZERO = np.uint64(1 << 63)


class Found(NamedTuple):
    keys: Keys
    #: For each row: where the archive has it or -1, and the index of the first row like it.
    slots: Indices
    firsts: Indices
    all_new: bool


@stored("archive", 1)
@dataclass
class Archive:
    """A ring of 64-bit digests of points, with their values."""

    keys: Keys
    values: Array
    #: The limited outputs, which grow to the ring's size as they are needed.
    limited: Array
    count: int = 0
    #: In a finite space, how many of its points are known to be evaluated or infeasible.
    scanned: int = 0

    def __post_init__(self) -> None:
        # A hash table with chains, as in zlib. Each bucket has its latest serial, and each slot the
        # serial before it in its bucket. A chain ends where the ring has been overwritten.
        size = len(self.keys)
        self._latest, self._earlier = np.full(2 << size.bit_length(), -1), np.full(size, -1)
        if self.count:
            serials = np.arange(max(self.count - size, 0), self.count)
            _link(self.keys[serials % size], serials[0], self._latest, self._earlier)

    @classmethod
    def of_size(cls, size: int) -> Self:
        return cls(np.zeros(size, np.uint64), np.zeros(size), np.empty((0, 0)))

    @classmethod
    def for_space(cls, points: float) -> Self:
        return cls.of_size(REAL_SIZE if points == np.inf else int(min(points, DISCRETE_SIZE)))

    def make_room(self, more: int) -> None:
        """Grow a ring that has never been full, so that it forgets nothing."""
        if self.count + more > len(self.keys):
            added = (0, max(more, self.count))
            self.keys, self.values = np.pad(self.keys, added), np.pad(self.values, added)
            self.__post_init__()

    def find(self, rows: Array) -> Found:
        keys = digests(rows)
        slots, firsts = np.empty(len(keys), np.intp), np.empty(len(keys), np.intp)
        _fill_slots(keys, self.keys, self.count, self._latest, self._earlier, slots)
        return Found(keys, slots, firsts, _fill_firsts(keys, slots, firsts))

    def holds(self, rows: Array) -> Mask:
        return self.find(rows).slots >= 0

    def limited_at(self, slots: Indices, width: int) -> Array:
        limited, held = np.full((len(slots), width), np.nan), slots < len(self.limited)
        if held.any():
            limited[held] = self.limited[slots[held]]
        return limited

    def add(self, keys: Keys, values: Array, limited: Array | None) -> None:
        slots = np.empty(len(values), np.intp)
        self.count = _add(
            keys, values, slots, self.keys, self.values, self.count, self._latest, self._earlier
        )
        if limited is not None and len(self.limited) < min(self.count, len(self.keys)):
            grown = np.full((min(2 * self.count, len(self.keys)), limited.shape[1]), np.nan)
            grown[: len(self.limited)] = self.limited.reshape(-1, limited.shape[1])
            self.limited = grown
        if self.limited.size:
            self.limited[slots[slots < len(self.limited)]] = np.nan if limited is None else limited


def digests(rows: Array) -> Keys:
    """Return a 64-bit digest of each row."""
    keys = np.empty(len(rows), np.uint64)
    _fill_digests(np.ascontiguousarray(rows).view(np.uint64), keys)
    return keys


@jit_when_hot
def _fill_digests(words: Keys, keys: Keys) -> None:
    for i in range(len(words)):
        key = np.uint64(0)
        for d in range(words.shape[1]):  # A sum of SplitMix64's outputs, which run side by side.
            word = words[i, d] if words[i, d] != _MINUS_ZERO else np.uint64(0)
            word += np.uint64(d + 1) * np.uint64(0x9E3779B97F4A7C15)
            word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            key += word ^ (word >> np.uint64(31))
        keys[i] = key


@jit_when_hot
def _fill_slots(
    keys: Keys, ring: Keys, count: int, latest: Indices, earlier: Indices, slots: Indices
) -> None:
    size, mask = len(ring), np.uint64(len(latest) - 1)
    oldest = max(count - size, 0)
    for i in range(len(keys)):
        serial = latest[keys[i] & mask]
        while serial >= oldest and ring[serial % size] != keys[i]:
            serial = earlier[serial % size]
        slots[i] = serial % size if serial >= oldest else -1


@jit_when_hot
def _fill_firsts(keys: Keys, slots: Indices, firsts: Indices) -> bool:
    """Find the first row like each. Return whether all differ, and the archive has none."""
    table, all_new = np.zeros(2 * len(keys), np.intp), True  # It holds each row's index plus 1.
    for i in range(len(keys)):
        at = int(np.intp(keys[i] % np.uint64(len(table))))
        while table[at] and keys[table[at] - 1] != keys[i]:
            at = at + 1 if at + 1 < len(table) else 0
        table[at] = table[at] or i + 1
        firsts[i] = table[at] - 1
        all_new = all_new and slots[i] < 0 and firsts[i] == i
    return all_new


@jit_when_hot
def _add(
    keys: Keys,
    values: Array,
    slots: Indices,
    ring: Keys,
    ring_values: Array,
    count: int,
    latest: Indices,
    earlier: Indices,
) -> int:
    """Give a slot to each key that has none, store the values, and return the new count."""
    size, mask = len(ring), np.uint64(len(latest) - 1)
    for i in range(len(values)):
        bucket, oldest = keys[i] & mask, max(count - size, 0)
        serial = latest[bucket]
        while serial >= oldest and ring[serial % size] != keys[i]:
            serial = earlier[serial % size]
        if serial < oldest:
            serial, count = count, count + 1
            earlier[serial % size], latest[bucket] = latest[bucket], serial
        slots[i] = serial % size
        ring[slots[i]], ring_values[slots[i]] = keys[i], values[i]
    return count


@jit_when_hot
def _link(keys: Keys, first_serial: int, latest: Indices, earlier: Indices) -> None:
    for i in range(len(keys)):
        serial, bucket = first_serial + i, keys[i] & np.uint64(len(latest) - 1)
        earlier[serial % len(earlier)], latest[bucket] = latest[bucket], serial
