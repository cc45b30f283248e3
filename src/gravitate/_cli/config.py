"""`--config`: a TOML file that gives the flags their defaults."""

import re
import shlex
import tomllib
from itertools import chain
from pathlib import Path
from typing import Any, get_type_hints

from typer.core import TyperCommand

from gravitate._base.checks import unknown
from gravitate._base.user_code import anchored

#: The key in the context's `meta` of the config's folder, if the command came from there.
HOME = "gravitate.home"
#: Each entry of these flags starts with its subject. One on the command line replaces its like.
_SUBJECTS = {
    "var": r"[^=]*",
    "read": r"[^=\[]*",
    "settings": r"[^=]*",
    "when": r"[^=]*",
    "limit": r"[^<>=]*[<>=]",
}


class ConfigurableCommand(TyperCommand):
    """The file's values are read as text, so that they are checked as those of flags are."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args([*args])[0]
        if not isinstance(given.get("config"), str) or given.get("help") is True:
            return super().parse_args(ctx, args)
        path = Path(given["config"]).expanduser()
        argument, *flags = self.params
        options = {each.opts[0].lstrip("-"): each for each in flags if each.name != "config"}
        options[key := "command" if argument.nargs == -1 else "sheet"] = argument
        try:
            ctx.default_map = defaults = _read(path, options, get_type_hints(self.callback))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        words, typed = defaults.pop(argument.name, None), given.get(argument.name)
        if not (typed and isinstance(typed, str | tuple | list)):
            if not words:
                raise ValueError(f"{path} has no {key}, and the command line has none.")
            ctx.meta[HOME] = path.parent.resolve()
            if "--" not in args:
                args.append("--")
            args += words
        rest = super().parse_args(ctx, args)
        for name in _SUBJECTS.keys() & defaults:
            # A variable that a flag replaces keeps its place, on which logs and checkpoints depend.
            entries = _by_subject(name, defaults[name]) | _by_subject(name, ctx.params[name])
            ctx.params[name] = [*chain(*entries.values())]
        return rest


def _read(path: Path, options: dict[str, Any], hints: dict[str, Any]) -> dict[str, Any]:
    """Return the text or the texts that the file gives to each parameter of the command."""
    from gravitate._files.files import read_text

    if not path.is_file():
        raise ValueError("there is no config file of that name.")
    try:
        written = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"it is not valid TOML: {error}. A pattern or a path with a \\ needs single quotes."
        ) from None
    defaults: dict[str, Any] = {}
    for spelt, value in written.items():
        key = spelt.replace("_", "-")
        if (option := options.get(key)) is None:
            raise ValueError(unknown("key", key, options))
        if option.name in defaults:
            raise ValueError(f"{key} is there twice, once with _ and once with -.")
        if isinstance(value, dict) and key in ("var", "read", "set"):
            value = [_entry(key, name, each, options) for name, each in value.items()]
        elif isinstance(value, str) and key == "command":
            value = shlex.split(value)
        texts = _texts(key, value)
        if hints[option.name] in (Path, Path | None):
            texts = [str(path.parent / Path(text).expanduser()) for text in texts]
        elif key in ("command", "method") and len(texts) == 1:
            texts = [anchored(texts[0], path.parent)]
        is_list = option.multiple or key in ("command", "sheet")
        if not is_list and len(texts) != 1:
            raise ValueError(f"{key} takes one value, not {value!r}.")
        defaults[option.name] = texts if is_list else texts[0]
    return defaults


def _texts(key: str, value: object) -> list[str]:
    """Return the values as they would be typed."""
    listed = value if isinstance(value, list) else [value]
    if not all(isinstance(each, str | int | float) for each in listed):
        raise ValueError(f"{key} must be text, a number or a list of those, not {value!r}.")
    return [str(each).lower() if isinstance(each, bool) else str(each) for each in listed]


def _entry(table: str, name: str, value: object, options: dict[str, Any]) -> str:
    """Return a table's entry as `name=value`."""
    text = ",".join(texts := _texts(f"{table}.{name}", value))
    # TOML puts a key into the table above it. A range or a pattern has one of these marks.
    if table != "set" and name.replace("_", "-") in options and not re.search("[,:(]", str(value)):
        raise ValueError(f"move {name} above [{table}], or it is part of that table.")
    if isinstance(value, list) and len(value) == 2 and not isinstance(value[0], str):
        raise ValueError(
            f'write {table}.{name} as "{":".join(texts)}" for a range, or "{text}" for options.'
        )
    return f"{name}={text}"


def _by_subject(name: str, texts: list[str]) -> dict[str, list[str]]:
    entries: dict[str, list[str]] = {}
    for text in texts:
        subject = re.match(_SUBJECTS[name], text.replace(" ", ""))
        entries.setdefault(subject[0] if subject else text, []).append(text)
    return entries
