"""Public classes under their public names."""

from typing import Any


def publish(namespace: dict[str, Any]) -> None:
    """Make a package the home of its classes, so that pickles name no private module."""
    for name in namespace["__all__"]:
        if isinstance(namespace[name], type):
            namespace[name].__module__ = namespace["__name__"]
