"""`--config`: a TOML file that stands for flags."""

import inspect
import re
import shlex
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer.core import TyperCommand

#: The key in the context's `meta` of the config's folder, if the command came from there.
HOME = "gravitate.home"
#: Each entry of these flags is about a name. One on the command line replaces only its like.
_SUBJECTS = {
    "var": r"[^=]*",
    "read": r"[^=\[]*",
    "set": r"[^=]*",
    "when": r"[^=]*",
    "limit": r"[^<>=]*[<>=]",
}


class ConfigurableCommand(TyperCommand):
    """Turns the file's keys into flags, so that they are checked as any others are."""

    #: The key for what the command takes without a flag.
    positional = "command"

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args([*args])[0]
        if not isinstance(given.get("config"), str) or given.get("help") is True:
            return super().parse_args(ctx, args)
        path = Path(given["config"]).expanduser()
        keys = _read(path)
        flags = {p.opts[0].lstrip("-"): p for p in self.params if p.opts[0][0] == "-"}
        _check_keys(path, keys, [*flags.keys() - {"config"}, self.positional])
        words = keys.pop(self.positional, None)
        hints = get_type_hints(inspect.unwrap(self.callback or print))
        for key in keys:
            if Path in get_args(hints[flags[key].name or ""]) and isinstance(keys[key], str):
                keys[key] = str(path.parent / Path(keys[key]).expanduser())
        own = [
            flag
            for key, value in keys.items()
            for flag in _flags(path, key, value, flags[key], given.get(flags[key].name))
        ]
        argument = next(each for each in self.params if each not in flags.values())
        if not _is_given(given.get(argument.name)):
            if not words:
                raise ValueError(f"{path} has no {self.positional}, and the command line has none.")
            ctx.meta[HOME] = path.parent.resolve()
            args = [*args, *["--"] * ("--" not in args), *self._words(path, words)]
        rest = super().parse_args(ctx, [*own, *args])
        # A variable that a flag replaces keeps its place, on which logs and checkpoints depend.
        names = [_subject("var", text) for text in _texts(path, "var", keys.get("var", []))]
        ctx.params["var"] = sorted(
            ctx.params["var"] or (), key=lambda text: [*names, n := _subject("var", text)].index(n)
        )
        return rest

    def _words(self, path: Path, value: object) -> list[str]:
        words = shlex.split(value) if isinstance(value, str) else _texts(path, "command", value)
        return [_anchored(words[0], path.parent)] if len(words) == 1 else words


class SheetCommand(ConfigurableCommand):
    positional = "sheet"

    def _words(self, path: Path, value: object) -> list[str]:
        return [str(path.parent / Path(str(value)).expanduser())]


def _read(path: Path) -> dict[str, Any]:
    from gravitate._files.decoding import read_text

    if not path.is_file():
        raise FileNotFoundError(f"There is no config file {path}.")
    try:
        written = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        has_backslash = "escape" in str(error).lower() or "hex" in str(error)
        advice = " Put a pattern or a path with a \\ in single quotes." * has_backslash
        raise ValueError(f"{path} is not valid TOML: {error}.{advice}") from None
    keys: dict[str, Any] = {}
    for name, value in written.items():
        if (key := name.replace("_", "-")) in keys:
            raise ValueError(f"{path} has {key} twice, once with _ and once with -.")
        keys[key] = value
    return keys


def _check_keys(path: Path, keys: dict[str, Any], valid: list[str]) -> None:
    from gravitate._base.checks import unknown

    for key in (key for key in keys if key not in valid):
        raise ValueError(f"{path}: {unknown('key', key, sorted(valid))}")
    # TOML puts a key into the table above it. A range or a pattern has one of these marks.
    for table in (table for table in ("var", "read") if isinstance(keys.get(table), dict)):
        for name, value in keys[table].items():
            if name.replace("_", "-") in valid and not re.search("[,:(]", str(value)):
                raise ValueError(
                    f"{path}: move {name} above [{table}], or it is part of that table."
                )


def _is_given(value: object) -> bool:
    return isinstance(value, str | bool) or (isinstance(value, list | tuple) and len(value) > 0)


def _flags(path: Path, key: str, value: object, option: Any, given: Any) -> Iterator[str]:
    """Yield the flags that a key stands for, but for those that the command line overrides."""
    if option.is_flag:
        if not isinstance(value, bool):
            raise ValueError(f"{path}: {key} must be true or false, not {value!r}.")
        yield from [f"--{key}"] * value
        return
    texts = _texts(path, key, value)
    if len(texts) != 1 and not option.multiple:
        raise ValueError(f"{path}: {key} takes one value, not {value!r}.")
    if _is_given(given):
        if key not in _SUBJECTS:
            return
        taken = {_subject(key, text) for text in given}
        texts = [text for text in texts if _subject(key, text) not in taken]
    for text in texts:
        yield from (option.opts[0], _anchored(text, path.parent) if key == "method" else text)


def _texts(path: Path, key: str, value: object) -> list[str]:
    """Return the values as they would be typed. A table has an entry for each `name=value`."""
    if isinstance(value, dict) and key in ("var", "read", "set"):
        return [f"{name}={_entry(path, f'{key}.{name}', each)}" for name, each in value.items()]
    listed = value if isinstance(value, list) else [value]
    if not all(isinstance(each, str | int | float) for each in listed):
        raise ValueError(f"{path}: {key} must be text, a number or a list of those, not {value!r}.")
    return [str(each).lower() if isinstance(each, bool) else str(each) for each in listed]


def _entry(path: Path, key: str, value: object) -> str:
    texts = _texts(path, key, value)
    if len(texts) == 2 and isinstance(value, list) and not isinstance(value[0], str):
        range_, options = ":".join(texts), ",".join(texts)
        raise ValueError(
            f'{path}: write {key} as "{range_}" for a range, or "{options}" for options.'
        )
    return ",".join(texts)


def _subject(key: str, text: str) -> str:
    found = re.match(_SUBJECTS[key], text)
    return "".join((found[0] if found else text).split())


def _anchored(text: str, folder: Path) -> str:
    """Return a reference such as model.py:loss with its file found from the folder."""
    from gravitate._base.user_code import is_reference

    return str(folder / Path(text).expanduser()) if is_reference(text) else text
