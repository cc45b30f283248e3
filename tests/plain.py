"""The equations as plain loops, with the random numbers that the compiled code would draw."""

import math

import numpy as np


def splitmix(key, counter):
    z = (key + counter * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def draw_key(rng):
    return int(rng.bit_generator.random_raw()) >> 1


def uniforms(rng, shape, per_agent=False):
    if per_agent:
        return rng.random((shape[0], 1)) * np.ones(shape)
    key = draw_key(rng)
    return np.reshape([(splitmix(key, i) >> 11) / 2**53 for i in range(math.prod(shape))], shape)


def weight(key, pair, d):
    h = (splitmix(key, pair) ^ splitmix(key, -1 - d)) * 0x7FEB352D % 2**32
    return ((h ^ h >> 15) * 0x846CA68B % 2**32 >> 1) / 2**31


def masses(values, agents):
    best, worst = min(values[j] for j in agents), max(values[j] for j in agents)
    raw = {j: (worst - values[j]) / (worst - best) if worst > best else 1 for j in agents}
    return {j: mass / sum(raw.values()) for j, mass in raw.items()}


def kbest(values, s):
    k = max(1, math.floor(len(values) * (2 + 98 * (1 - s)) / 100 + 0.5))
    return sorted(range(len(values)), key=lambda j: values[j])[:k]


def pulls(x, neighbours, mass, rng, places=None, per_pair=False):
    """`neighbours(i)` lists who pulls on i, `mass(i)[j]` is j's mass, and R is between `places`."""
    key, total = draw_key(rng), np.zeros(x.shape)
    places = x if places is None else places
    for i in range(len(x)):
        for j in set(neighbours(i)) - {i}:
            distance = math.dist(places[i], places[j]) + 2.0**-52
            for d in range(x.shape[1]):
                u = weight(key, i * len(x) + int(j), 0 if per_pair else d)
                total[i, d] += u * mass(i)[j] * (x[j, d] - x[i, d]) / distance
    return total
