"""The public names, arguments and flags, as plain values that one release can hold the next to."""

import inspect
from dataclasses import fields, is_dataclass
from importlib import import_module

import typer

from gravitate._cli import app

MODULES = ("", ".methods", ".physics", ".problems", ".study", ".sklearn")
#: The search estimator inherits much of its surface.
OWNERS = ("gravitate", "sklearn.model_selection")


def public_surface():
    """Map each name to its arguments, as "name=default" in order, with "*" before keywords."""
    surface = {}
    for module in (import_module(f"gravitate{name}") for name in MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            surface[path] = _arguments(item)
            for member in _members(item):
                surface[f"{path}.{member}"] = _arguments(getattr(item, member, None))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            for flag in option.opts + option.secondary_opts:
                surface[f"gravitate {name} {flag}"] = [f"default={option.default!r}"]
    return surface


def _members(item):
    if not isinstance(item, type):
        return []
    own = [kind for kind in item.__mro__ if kind.__module__.startswith(OWNERS)]
    names = {name for kind in own for name in vars(kind)}
    names |= {name for kind in own for name in inspect.get_annotations(kind)}
    names |= {field.name for field in fields(item)} if is_dataclass(item) else set()
    return sorted(name for name in names if not name.startswith(("_", "set_")))


def _arguments(item):
    if not callable(item) or (isinstance(item, type) and issubclass(item, Warning)):
        return []
    item = item.__init__ if isinstance(item, type) else getattr(item, "py_func", item)
    arguments = []
    for each in inspect.signature(item).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in arguments:
            arguments.append("*")
        arguments.append(str(each.replace(annotation=each.empty)))
    return arguments
