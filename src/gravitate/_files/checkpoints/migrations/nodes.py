"""Stored dataclasses as the plain dicts that a checkpoint holds."""

from collections.abc import Callable
from typing import Any, TypeAlias

from gravitate._base.stored import Label

Node: TypeAlias = dict[str, Any]
Migration: TypeAlias = Callable[[Node], Node]


def read_label(node: Node) -> Label | None:
    """Return a node's tag and version. Format 1 stored class names, which count as version 0."""
    if "$class" in node:
        return Label(node["$class"], 0)
    return Label(node["$tag"], node["$version"]) if "$tag" in node else None


def becomes(tag: str, version: int, /, **new_names: str) -> Migration:
    """Return a step that renames the fields that are named."""

    def migrate(fields: Node) -> Node:
        renamed = {new_names.get(name, name): value for name, value in fields.items()}
        return renamed | {"$tag": tag, "$version": version}

    return migrate
