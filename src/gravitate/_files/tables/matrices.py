"""The formats that hold a matrix of numbers and its labels: LIBSVM and MATLAB."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravitate._files.files import check_shape, lines_of
from gravitate._files.tables.table import Column, Table, listed

_LIBSVM_LINE = re.compile(
    r"\s*(?P<label>[^\s:;]+)(?:\s+qid:\d+)?(?P<pairs>(?:\s+\d+:[\w.+-]+)*+)\s*"
)
_LABELS = re.compile(r"y|labels?|class(es)?|targets?|gnd", re.I)
_RESAVE = "in MATLAB, save('data.mat', 'X', 'y', '-v7') with just the matrix and its labels"


def is_libsvm(text: str) -> bool:
    """Most lines are a label and index:value pairs. Times such as 09:30 are not such pairs."""
    lines = [line for _, line in islice(_content(text), 20)]
    pairs = [found["pairs"] for found in map(_LIBSVM_LINE.fullmatch, lines) if found]
    are_times = all(re.fullmatch(r"(\s+\d\d?:[0-5]\d)?", each) for each in pairs)
    return len(pairs) > 0.7 * len(lines) and not are_times


def read_libsvm(path: Path, text: str) -> Table:
    numbers, labels, rows = [], [], []
    for number, line in _content(text):
        try:
            if not (found := _LIBSVM_LINE.fullmatch(line)):
                raise ValueError("it needs a label, and then index:value pairs")
            pairs = np.array(found["pairs"].replace(":", " ").split(), float).reshape(-1, 2)
            if (np.diff(pairs[:, 0]) <= 0).any():
                raise ValueError("its indices must rise")
        except ValueError as error:
            raise ValueError(f"line {number} is not in LIBSVM's form ({error})") from None
        if "," in found["label"]:
            raise ValueError(f"line {number} has several labels, and select takes one")
        numbers.append(number)
        labels.append(found["label"])
        rows.append(pairs)
    indices, values = np.concatenate(rows).T
    check_shape(path, len(rows), indices.max())
    matrix = np.zeros((int(indices.max()) + 1, len(rows)))
    matrix[indices.astype(int), np.repeat(range(len(rows)), [*map(len, rows)])] = values
    first = 0 if 0 in indices else 1
    features = (Column(f"feature {k}", matrix[k], numbers) for k in range(first, len(matrix)))
    columns = [Column("label", labels, numbers), *features]
    return Table(columns, ["LIBSVM"], has_names=False, target=0, decimal=".")


def _content(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines_of(text), start=1):
        if (content := line.partition("#")[0]).strip():
            yield number, content


def is_matlab(path: Path, data: bytes) -> bool:
    """Version 4 has no mark, so it goes by the name."""
    is_marked = data[126:128] in (b"IM", b"MI") and 0 in data[124:126]
    is_named = ".mat" in path.suffixes and (
        data[2:4] == bytes(2) or data.startswith(b"# Created by Oct")
    )
    return is_marked or is_named or data.startswith(b"\x89HDF")


def read_matlab(path: Path, data: bytes, target: str | None) -> Table:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    try:
        found = loadmat(io.BytesIO(data))
    except Exception as error:  # Damage can surface as nearly any error of the reader.
        raise ValueError(
            f"it is damaged, or of a version such as v7.3 ({error}): {_RESAVE}"
        ) from None
    arrays = {name: array for name, array in found.items() if hasattr(array, "shape")}
    x_name, y_name = _matrix_and_vector(arrays, target)
    x, y = arrays[x_name], arrays[y_name]
    rows, how = max(y.shape), ["MATLAB", f"matrix {x_name}"]
    if x.shape[0] != rows:
        x, how = x.T, [*how, "transposed"]
    check_shape(path, *x.shape)
    x, y = (array.toarray() if issparse(array) else array for array in (x, y))
    if np.iscomplexobj(x) or np.iscomplexobj(y):
        raise ValueError("it holds complex numbers")
    lines = range(1, rows + 1)
    features = enumerate(np.ascontiguousarray(x.T, float), start=1)
    columns = [Column(f"column {k}", values, lines) for k, values in features]
    labels = y.ravel().astype(float) if _is_numeric(y) else [*map(_text, y.ravel())]
    return Table([*columns, Column(y_name, labels, lines)], how, has_names=False, decimal=".")


def _matrix_and_vector(arrays: dict[str, Any], target: str | None) -> tuple[str, str]:
    """Return their names."""
    matrices = [n for n, a in arrays.items() if a.ndim == 2 and min(a.shape) > 1 and _is_numeric(a)]
    sides = arrays[matrices[0]].shape if len(matrices) == 1 else ()
    lengths = {
        name: max(array.shape)
        for name, array in arrays.items()
        if array.dtype.names is None and np.prod(array.shape) == max(array.shape) in sides
    }
    fitting = [*lengths]
    if target in lengths:
        fitting = [target]
    elif len(set(lengths.values())) == len(lengths) > 1:
        # Beside the labels, there is a name or a wavelength for each feature.
        by_name = [*filter(_LABELS.fullmatch, lengths)]
        fitting = by_name or [name for name in lengths if _is_numeric(arrays[name])]
    if len(fitting) == 1:
        return matrices[0], fitting[0]
    held = [f"{name} ({' x '.join(map(str, array.shape))})" for name, array in arrays.items()]
    cure = f"name the vector with --target, or {_RESAVE}" if fitting else _RESAVE
    raise ValueError(
        "it should hold one matrix and one vector of its length, but has "
        f"{listed(held) or 'nothing'}: {cure}"
    )


def _is_numeric(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "biufc"


def _text(cell: object) -> str:
    return "".join(map(str, np.ravel(np.asarray(cell)))).strip()
