"""Dataclasses to plain trees and back. Only classes that the code itself declares are rebuilt."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np

from gravitate._base.outputs import Outputs
from gravitate._base.stored import label_of
from gravitate._files.checkpoints.migrations import upgrade
from gravitate._files.checkpoints.migrations.nodes import read_label

_hints = cache(get_type_hints)


def flatten(value: object) -> object:
    if is_dataclass(value):
        tag, version = label_of(type(value))
        members = {field.name: flatten(getattr(value, field.name)) for field in fields(value)}
        return {"$tag": tag, "$version": version, **members}
    if isinstance(value, Outputs):  # As pairs, since a user's name may be one of the format's own.
        return {"$outputs": [[name, _listed(value[name], item)] for name, item in value.storable()]}
    if isinstance(value, dict) and value and all(type(key) is int for key in value):
        return {"$items": [[key, flatten(item)] for key, item in value.items()]}
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise TypeError(f"A checkpoint holds dicts with text keys only, not {list(value)!r}.")
        return {key: flatten(item) for key, item in value.items()}
    return [flatten(item) for item in value] if isinstance(value, list | tuple) else value


def rebuild(tree: object, annotation: object) -> Any:
    """A stored class that `annotation` does not name is upgraded until it is one that it does."""
    if isinstance(tree, list):
        return [rebuild(item, annotation) for item in tree]
    if isinstance(tree, str):
        texts = [kind for kind in _classes(annotation) if issubclass(kind, str)]
        return texts[0](tree) if len(texts) == 1 and issubclass(texts[0], Enum) else tree
    if not isinstance(tree, dict):
        return tree
    if "$outputs" in tree:
        return Outputs(tree["$outputs"])
    if "$items" in tree:
        return {key: rebuild(item, annotation) for key, item in tree["$items"]}
    if (label := read_label(tree)) is None:
        return {key: rebuild(item, annotation) for key, item in tree.items()}
    declared = {label_of(kind): kind for kind in _classes(annotation) if is_dataclass(kind)}
    members = {key: item for key, item in tree.items() if not key.startswith("$")}
    if label not in declared:
        return rebuild(upgrade(label, members), annotation)
    kind = declared[label]
    return kind(**{key: rebuild(item, _hints(kind)[key]) for key, item in members.items()})


def _listed(original: object, stored: object) -> object:
    """A list comes back as a list, and a NumPy number as a number."""
    if isinstance(stored, np.ndarray) and stored.dtype.kind != "c":
        return stored.tolist() if isinstance(original, list | tuple | np.generic) else stored
    return stored


def _classes(annotation: object) -> Iterator[type]:
    if isinstance(annotation, type):
        yield annotation
    for part in get_args(annotation):
        yield from _classes(part)
