"""The file: a zip of one JSON document and the arrays that it refers to. Nothing is pickled."""

import glob
import io
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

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
