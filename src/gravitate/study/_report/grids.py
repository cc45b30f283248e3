"""Find the methods of an experiment that are one method on a grid of settings."""

import re
from collections import defaultdict
from dataclasses import dataclass

from gravitate.study._samples import Experiment


@dataclass(frozen=True)
class Grid:
    method: str
    #: The settings that vary, and their values in each label.
    axes: tuple[str, ...]
    points: dict[str, tuple[object, ...]]


def grids(experiment: Experiment) -> list[Grid]:
    """A plan labels the points of a grid as in `dnlgsa(k=5, gm=2)`."""
    families = defaultdict(list)
    for label in experiment.methods:
        if match := re.fullmatch(r"(.+?)\((\w+=.*)\)", label):
            keys = re.findall(r"(?:^|, )(\w+)=", match[2])
            if set(keys) <= experiment.settings.get(label, {}).keys():
                families[match[1], *keys].append(label)
    found = []
    for (method, *keys), labels in families.items():
        settings = {label: experiment.settings[label] for label in labels}
        axes = tuple(key for key in keys if len({str(own[key]) for own in settings.values()}) > 1)
        if axes:
            points = {label: tuple(own[key] for key in axes) for label, own in settings.items()}
            found.append(Grid(method, axes, points))
    return found
