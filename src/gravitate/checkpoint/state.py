"""Dataclasses to plain trees and back. Only classes that the code itself declares are rebuilt."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_type_hints


def flatten(value: Any) -> Any:
    if is_dataclass(value):
        members = {field.name: flatten(getattr(value, field.name)) for field in fields(value)}
        return {"$class": type(value).__name__, **members}
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise TypeError(f"A checkpoint holds dicts with text keys only, not {list(value)!r}.")
        return {key: flatten(item) for key, item in value.items()}
    return [flatten(item) for item in value] if isinstance(value, list | tuple) else value


def rebuild(tree: Any, annotation: Any) -> Any:
    if isinstance(tree, list):
        return [rebuild(item, annotation) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "$class" not in tree:
        return {key: rebuild(item, annotation) for key, item in tree.items()}
    kind = {each.__name__: each for each in _dataclasses(annotation)}[tree["$class"]]
    hints = get_type_hints(kind)
    return kind(**{key: rebuild(item, hints[key]) for key, item in tree.items() if key != "$class"})


def _dataclasses(annotation: Any) -> Iterator[type]:
    if isinstance(annotation, type) and is_dataclass(annotation):
        yield annotation
    for part in get_args(annotation):
        yield from _dataclasses(part)
