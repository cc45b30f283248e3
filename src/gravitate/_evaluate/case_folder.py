"""The folder of a simulation: the input files to fill in, and the results files to expect."""

import os
import stat
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from gravitate._base.checks import check_size
from gravitate._evaluate.slots import Slots, Template
from gravitate._evaluate.template import copy_template, delete_copy

#: A template is filled in anew for each evaluation, so a mesh belongs in a file of its own.
_MAX_TEMPLATE_BYTES = 100_000_000


@dataclass(frozen=True)
class CaseFolder:
    path: Path
    #: Both are named by their paths within the folder.
    templates: Mapping[str, Template]
    results: tuple[str, ...]

    @classmethod
    def read(cls, path: Path, templates: Sequence[str], results: Sequence[str]) -> Self:
        """Read the templates now, so that a change in mid-run does not change the problem."""
        if not path.is_dir():
            raise ValueError(f"--folder needs a folder to copy, and there is no folder {path}.")
        inputs = {}
        for name in (_within(path, each, "--template") for each in templates):
            if not (path / name).is_file():
                raise ValueError(f"--template names a file of --folder, and {path} has no {name}.")
            check_size(path / name, (path / name).stat().st_size, _MAX_TEMPLATE_BYTES, "bytes")
            inputs[name] = Template.read((path / name).read_bytes())
        outputs = tuple(dict.fromkeys(_within(path, each, "--results") for each in results))
        for name in outputs:
            if name in inputs or (path / name).is_dir():
                kind = "a template" if name in inputs else "a folder"
                raise ValueError(f"--results {name} is {kind}, and not a file that a run writes.")
        return cls(path.resolve(), inputs, outputs)

    def prepare(self, slots: Slots, point: Mapping[str, object]) -> Path:
        """Return a new copy with the point in its templates, and with no earlier run's results."""
        copy = copy_template(self.path, left_out={*map(Path, self.results)})
        try:
            for name, (text, codec) in self.templates.items():
                mode = stat.S_IMODE((copy / name).stat().st_mode)
                (copy / name).unlink()  # It may be read-only.
                (copy / name).write_bytes(slots.fill(text, point, is_file=True).encode(codec))
                (copy / name).chmod(mode)
        except BaseException:
            delete_copy(copy)
            raise
        return copy


def _within(folder: Path, name: str, flag: str) -> str:
    """Return a file's path from the folder. It may also be given as the folder's own path is."""
    given, root = Path(name), folder.resolve()
    places = [folder / given, *(start / given for start in (folder.parent, Path()))]
    # The file itself may be a link, which a copy replaces. A folder on the way must not lead out.
    places = [Path(os.path.realpath(each.parent), each.name) for each in places]
    inside = [each for each in places if each.is_relative_to(root) and each.name != os.pardir]
    if not inside or inside[0] == root:
        raise ValueError(f"{flag} {name} lies outside the folder {folder}.")
    return str(next((each for each in inside if each.parent.is_dir()), inside[0]).relative_to(root))
