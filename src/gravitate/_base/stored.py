"""The tags and versions under which dataclasses are stored in checkpoints."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

Kind = TypeVar("Kind", bound=type)


class Label(NamedTuple):
    tag: str
    version: int


def stored(tag: str, version: int) -> Callable[[Kind], Kind]:
    """Give a class its tag and version in checkpoints, so that it can be renamed freely.

    When its fields change, raise the version and add a step to `checkpoints/migrations.py`.
    """

    def mark(kind: Kind) -> Kind:
        setattr(kind, "_stored_as", Label(tag, version))  # noqa: B010
        return kind

    return mark


def label_of(kind: type) -> Label:
    """Return a class's tag and version. A user's own class has its name and version 0."""
    return vars(kind).get("_stored_as", Label(kind.__name__, 0))
