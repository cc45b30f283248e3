"""The formats that hold a matrix of numbers and its labels: LIBSVM and MATLAB."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gravitate._files.decoding import lines_of
from gravitate._files.files import check_shape
from gravitate._files.tables.spelling import listed
from gravitate._files.tables.table import Cells, Table

_PAIR = r"[ \t]+(?:\d+|qid):[^\s:]+"
_LIBSVM_LINE = re.compile(rf"\s*[^\s:]+((?:{_PAIR})*+)\s*")
_LABELS = re.compile(r"y|labels?|class(es)?|targets?|gnd", re.I)
_RESAVE = "in MATLAB, save('data.mat', 'X', 'y', '-v7') with just the matrix and its labels"


def is_libsvm(text: str) -> bool:
    """Most lines are a label and index:value pairs. Times such as 09:30 are not such pairs."""
    lines = [line for _, line in islice(_content(text), 20)]
    plain = (line for line in lines if "," not in line.partition(":")[2] and ";" not in line)
    pairs = [found[1] for line in plain if (found := _LIBSVM_LINE.fullmatch(line))]
    if len(pairs) <= 0.7 * len(lines) or not any(pairs):
        return False
    return not all(re.fullmatch(r"\s+\d\d?:[0-5]\d", each) for each in pairs if each)


def read_libsvm(path: Path, text: str) -> Table:
    from sklearn.datasets import load_svmlight_file

    numbers, labels, rows = [], [], []
    for number, line in _content(text):
        if not (found := _LIBSVM_LINE.fullmatch(line)):
            raise ValueError(f"line {number} is not a label followed by index:value pairs")
        numbers.append(number)
        labels.append(line.split(None, 1)[0])
        rows.append(f"0{found[1]}\n".encode())  # The labels stay as they were typed.
    for number, label in zip(numbers, labels, strict=True):
        if "," in label:
            raise ValueError(f"line {number} has several labels, {label}, and select takes one")

    def load(part: list[bytes]) -> Any:
        return load_svmlight_file(io.BytesIO(b"".join(part)), zero_based=True)[0]

    try:
        matrix = load(rows)
    except (ValueError, OverflowError) as error:
        low, high = 0, len(rows)
        while high - low > 1:  # The library does not say where.
            try:
                load(rows[low : (middle := (low + high) // 2)])
                low = middle
            except (ValueError, OverflowError):
                high = middle
        raise ValueError(f"line {numbers[low]} is not in LIBSVM's form ({error})") from None
    first = int(0 not in matrix.indices)
    check_shape(path, *matrix.shape)
    names = ["label", *(f"feature {k}" for k in range(first, matrix.shape[1]))]
    columns: list[Cells] = [labels, *matrix.T.toarray()[first:]]
    return Table(names, columns, numbers, ["LIBSVM"], has_names=False, target=0, decimal=".")


def _content(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines_of(text), start=1):
        if (content := line.partition("#")[0].replace("\N{NO-BREAK SPACE}", " ")).strip():
            yield number, content


def is_matlab(path: Path, data: bytes) -> bool:
    """Version 4 has no mark, so it goes by the name."""
    is_marked = data[126:128] in (b"IM", b"MI") and 0 in data[124:126]
    is_named = ".mat" in path.suffixes and (
        data[2:4] == bytes(2) or data.startswith(b"# Created by Oct")
    )
    return is_marked or is_named or data.startswith(b"\x89HDF")


def read_matlab(path: Path, data: bytes, target: str | None) -> Table:
    from scipy import io as matlab
    from scipy.sparse import issparse

    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError(f"it is a v7.3 file, which is HDF5: {_RESAVE}")
    try:
        shapes = {name: (shape, kind) for name, shape, kind in matlab.whosmat(io.BytesIO(data))}
    except Exception as error:  # Damage can surface as nearly any error of the reader.
        raise ValueError(f"it is damaged or of another version ({error}): {_RESAVE}") from None
    x_name, y_name, rows = _matrix_and_vector(shapes, target)
    check_shape(path, rows, int(np.prod(shapes[x_name][0])) // rows)
    try:
        found = matlab.loadmat(io.BytesIO(data), variable_names=[x_name, y_name])
    except Exception as error:
        raise ValueError(f"it is damaged ({error})") from None
    x, y = (a.toarray() if issparse(a) else a for a in (found[x_name], found[y_name]))
    if np.iscomplexobj(x) or np.iscomplexobj(y):
        raise ValueError("it holds complex numbers")
    how = ["MATLAB", f"matrix {x_name}" + " transposed" * (len(x) != rows)]
    x = np.ascontiguousarray(x.T if len(x) == rows else x, float)
    labels = y.ravel().astype(float) if y.dtype.kind in "biuf" else [*map(_text, y.ravel())]
    names = [*(f"column {k}" for k in range(1, len(x) + 1)), y_name]
    return Table(names, [*x, labels], range(1, rows + 1), how, has_names=False, decimal=".")


def _matrix_and_vector(
    shapes: dict[str, tuple[tuple[int, ...], str]], target: str | None
) -> tuple[str, str, int]:
    """Return their names and the count of rows."""
    plain = {name: s for name, (s, kind) in shapes.items() if kind not in ("struct", "object")}
    vectors = {n: max(s) for n, s in plain.items() if max(s, default=0) == np.prod(s) > 1}
    matrices = [
        name
        for name, shape in plain.items()
        if len(shape) == 2 and min(shape) > 1 and shapes[name][1] not in ("cell", "char")
    ]
    fitting = [
        n for n, size in vectors.items() if len(matrices) == 1 and size in plain[matrices[0]]
    ]
    if target in fitting:
        fitting = [str(target)]
    elif len({vectors[name] for name in fitting}) == len(fitting) > 1:
        # Beside the labels, there is a name or a wavelength for each feature.
        by_name = [name for name in fitting if _LABELS.fullmatch(name)]
        fitting = by_name or [n for n in fitting if shapes[n][1] not in ("cell", "char")]
    if len(fitting) == 1:
        return matrices[0], fitting[0], vectors[fitting[0]]
    held = [f"{name} ({' x '.join(map(str, s))} {kind})" for name, (s, kind) in shapes.items()]
    raise ValueError(
        f"it should hold one matrix and one vector of its length, but has "
        f"{listed(held) or 'nothing'}: {'name the vector with --target, or ' * bool(fitting)}"
        f"{_RESAVE}"
    )


def _text(cell: object) -> str:
    return "".join(map(str, np.ravel(np.asarray(cell)))).strip()
