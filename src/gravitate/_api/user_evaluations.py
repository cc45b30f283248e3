"""Evaluations that the user hands in: `known=`, and `tell` with points."""

import os
import re
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gravitate._base.checks import BadReturnError
from gravitate._base.types import Array, FilePath, PointsLike
from gravitate._evaluate.call import Finished, read_batch
from gravitate._evaluate.returns import (
    ObjectivesReader,
    OutputReader,
    Reader,
    ResidualReader,
    as_numbers,
    as_values,
)
from gravitate._files.logs.writer import EvaluationLog
from gravitate._run.run import Run
from gravitate._run.scoring import Evaluations
from gravitate._space.space import Space
from gravitate._space.variables import Choice, Integer, label

ValuesLike: TypeAlias = ArrayLike | Mapping[str, object] | Sequence[Mapping[str, object] | float]
KnownLike: TypeAlias = FilePath | tuple[PointsLike, ValuesLike]


def output_reader(run: Run) -> Reader | None:
    if run.goal.is_fit:
        return ResidualReader(run.context.loss)
    name = run.limits.objective
    if name is not None and run.goal.objectives:
        return ObjectivesReader(
            name, tuple(run.limits.ends), run.goal.objectives, run.goal.are_named
        )
    return None if name is None else OutputReader(name, tuple(run.limits.ends))


def open_log(run: Run, log: FilePath | None) -> EvaluationLog | None:
    needed = () if run.limits.objective is None else (run.limits.objective, *run.limits.ends)
    return None if log is None else EvaluationLog(Path(log).expanduser(), run.space, needed)


def read_known(
    run: Run, known: KnownLike | None, log: FilePath | None, retry_failed: bool = False
) -> Evaluations | None:
    if known is None:
        return None
    if isinstance(known, str | os.PathLike):
        from gravitate._files.logs.reader import read_log

        path = Path(known).expanduser()
        if not path.exists() and log and path.resolve() == Path(log).expanduser().resolve():
            return None
        return read_log(path, run.space, run.limits, retry_failed)
    if not isinstance(known, tuple | list) or len(known) != 2 or isinstance(known[0], str):
        raise TypeError(
            f"known must be (points, values) or the path of one log, not {reprlib.repr(known)}."
        )
    rows = run.space.rows(known[0], "known")
    lead = f"known has {len(rows)} points, but not their values."
    told = read_values(run, known[1], len(rows), lead, whole=False)
    return Evaluations(rows, told.values, told.outputs)


def read_told_points(space: Space, points: object, name: str) -> Array:
    """Return their rows. One may lie outside the bounds, but must be a point."""
    rows = space.rows(points, name)
    are_off, fault = space.off_steps(rows)
    if fault:
        raise ValueError(f"The told point {are_off.argmax()} has {fault}.")
    faults = np.isnan(rows) | (space.discrete & (rows != np.rint(rows)))
    if faults.any():
        row, index = np.argwhere(faults)[0]
        kinds = {Choice: "one of its options", Integer: "a whole number"}
        raise ValueError(
            f"In the told point {row}, variable {label(space.names, index)} is not "
            f"{kinds.get(type(space.variables[index]), 'a number')}."
        )
    return rows


def read_values(run: Run, values: object, count: int, lead: str, whole: bool = True) -> Finished:
    """Check all that the run will, so that it takes either every value or none.

    An error's message starts with `lead`. Unless `whole`, a point may lack a limited output.
    """
    try:
        if run.limits.objective is None and not run.goal.is_fit:
            return Finished(0, as_values(values, count))
        return _read_outputs(run, values, count, whole)
    except BadReturnError as error:
        cause = re.sub("^The (objective|function) returned", "It has", str(error))
        raise type(error)(f"{lead} {cause}") from None


def _read_outputs(run: Run, values: object, count: int, whole: bool) -> Finished:
    reader, limits = output_reader(run), run.limits
    if not count and not np.size(np.array(values, object)):
        return Finished(0, np.empty(0))
    if not isinstance(reader, OutputReader):
        numbers = as_numbers(values)
        if numbers is not None and numbers.ndim < 2 and numbers.size == count:
            return read_batch(values, count, None)  # A fit's costs.
        is_one = count == 1 and numbers is not None and numbers.ndim == 1
        return read_batch([values] if is_one else values, count, reader)
    if isinstance(reader, ObjectivesReader) and not reader.are_named:
        values = _with_failures_as_rows(values, count, len(reader.objectives))
        numbers = as_numbers(values)
        return read_batch(values if numbers is None else np.atleast_2d(numbers), count, reader)
    if count == 1 and _is_one(values, reader.objective):
        values = [values]
    told = read_batch(
        values, count, reader if whole else replace(reader, limited=run.goal.objectives)
    )
    scales = run.state.scales
    for outputs in told.outputs or ():
        if outputs and limits.ends and limits.ends.keys() <= outputs.keys():
            scales = scales or limits.lay_out(outputs)
            if scales is not None:
                limits.measure(outputs, scales)
    return told


def _with_failures_as_rows(values: object, count: int, width: int) -> object:
    """Return a front's values with a whole row of NaN in place of each bare NaN."""
    listed = [values] if isinstance(values, float) else values
    if not isinstance(listed, list | tuple) or len(listed) != count:
        return values
    return [[v] * width if isinstance(v, float) and np.isnan(v) else v for v in listed]


def _is_one(values: object, objective: str) -> bool:
    """Whether this is what the function returns for a point, and not for a batch of one."""
    if isinstance(values, Mapping):
        return not np.iterable(values.get(objective))
    return not np.iterable(values)
