"""The file: a zip of one JSON document and the arrays that it refers to.

Nothing is pickled. Dataclasses are stored as plain trees, and only classes that the code itself
declares are rebuilt.
"""

import glob
import io
import json
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np
import psutil

from gravitate._base.outputs import Outputs
from gravitate._base.stored import Label, label_of
from gravitate._files.checkpoints.migrations import upgrade
from gravitate._files.files import replacing

FORMAT, VERSION = "gravitate-checkpoint", 4
_DOCUMENT = "run.json"


def write(path: Path, document: dict[str, Any]) -> None:
    """Replace the file in one step, so that a crash or a full disk leaves the old one whole."""
    arrays: list[np.ndarray[Any, Any]] = []

    def refer(value: object) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"A checkpoint holds arrays, numbers and text, not {value!r}.")
        arrays.append(value)
        return {"$array": f"{len(arrays) - 1}.npy"}

    text = json.dumps({"format": FORMAT, "version": VERSION, **document}, default=refer)
    with replacing(path, "the checkpoint") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DOCUMENT, text)
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def remove_stale_drafts(path: Path) -> None:
    """Delete what killed processes left half written."""
    for draft in path.parent.glob(f"{glob.escape(path.name)}.*.tmp"):
        owner = draft.name[len(path.name) + 1 : -len(".tmp")]
        if owner.isdecimal() and len(owner) < 9 and not psutil.pid_exists(int(owner)):
            draft.unlink(missing_ok=True)


def read(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                text = archive.read(_DOCUMENT)
                header = json.loads(text)
                if header["format"] != FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                if header["version"] <= VERSION:
                    return dict(json.loads(text, object_hook=_resolver(archive)))
        except Exception as error:  # Damage can surface as nearly any error of these readers.
            raise damaged(path, error) from error
    raise ValueError(
        f"The checkpoint {path} has format version {header['version']}, newer than the {VERSION} "
        "that this gravitate reads: upgrade gravitate."
    )


def damaged(path: Path, cause: Exception) -> ValueError:
    return ValueError(f"{path} is damaged or is not a gravitate checkpoint ({cause}).")


def _resolver(archive: zipfile.ZipFile) -> Callable[[dict[str, Any]], Any]:
    def resolve(node: dict[str, Any]) -> Any:
        if "$array" not in node:
            return node
        # Read whole, so that the zip's checksum is verified.
        return np.load(io.BytesIO(archive.read(node["$array"])), allow_pickle=False)

    return resolve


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
    if "$tag" not in tree and "$class" not in tree:
        return {key: rebuild(item, annotation) for key, item in tree.items()}
    # Format 1 stored the names of classes, which count as version 0.
    label = Label(tree.get("$tag") or tree["$class"], tree.get("$version", 0))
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
