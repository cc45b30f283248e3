"""Evaluations that the user hands in: `known=`, and `tell` with points."""

import os
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gravitate._base.checks import BadReturnError
from gravitate._base.types import Array, FilePath, PointsLike
from gravitate._run.fit_job import FitJob
from gravitate._run.known import Evaluations
from gravitate._run.run import Run
from gravitate._space.bounds import label
from gravitate._space.space import Space
from gravitate._space.variables import Choice, Integer
from gravitate.evaluation.logs.writer import EvaluationLog
from gravitate.evaluation.objective import Finished, read_batch
from gravitate.evaluation.objectives import ObjectivesReader
from gravitate.evaluation.outputs import OutputReader, Reader
from gravitate.evaluation.residuals import ResidualReader
from gravitate.evaluation.values import as_numbers

ValuesLike: TypeAlias = ArrayLike | Mapping[str, object] | Sequence[Mapping[str, object] | float]
KnownLike: TypeAlias = FilePath | tuple[PointsLike, ValuesLike]


def output_reader(run: Run) -> Reader | None:
    if isinstance(run.job, FitJob):
        return ResidualReader()
    name = run.limits.objective
    if name is not None and run.job.objectives:
        return ObjectivesReader(name, tuple(run.limits.ends), run.job.objectives, run.job.are_named)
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
        from gravitate.evaluation.logs.reader import read_log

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


def read_told_points(space: Space, points: object) -> Array:
    """Return their rows. One may lie outside the bounds, but must be a point."""
    rows = space.rows(points, "points")
    faults = np.isnan(rows) | (space.discrete & (rows != np.rint(rows)))
    for row, index in np.argwhere(faults)[:1]:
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
        return _read_values(run, values, count, whole)
    except BadReturnError as error:
        cause = str(error).replace("The objective returned", "It has")
        raise type(error)(f"{lead} {cause}") from None


def _read_values(run: Run, values: object, count: int, whole: bool) -> Finished:
    reader, limits = output_reader(run), run.limits
    if reader is None:
        return read_batch(values, count, None)
    if not count and not np.size(np.array(values, object)):
        return Finished(0, np.empty(0))
    if not isinstance(reader, OutputReader):
        numbers = as_numbers(values)
        if numbers is not None and numbers.ndim < 2 and numbers.size == count:
            return read_batch(values, count, None)  # A fit's costs.
        is_one = count == 1 and numbers is not None and numbers.ndim == 1
        return read_batch([values] if is_one else values, count, reader)
    if isinstance(reader, ObjectivesReader) and not reader.are_named:
        numbers = as_numbers(values)
        return read_batch(values if numbers is None else np.atleast_2d(numbers), count, reader)
    if count == 1 and _is_one(values, reader.objective):
        values = [values]
    told = read_batch(
        values, count, reader if whole else replace(reader, limited=run.job.objectives)
    )
    gauge = run.ledger.gauge
    for outputs in told.outputs or ():
        if outputs and limits.ends and limits.ends.keys() <= outputs.keys():
            gauge = gauge or limits.lay_out(outputs)
            if gauge is not None:
                limits.measure(outputs, gauge)
    return told


def _is_one(values: object, objective: str) -> bool:
    """Whether this is what the function returns for a point, and not for a batch of one."""
    if isinstance(values, Mapping):
        return not np.iterable(values.get(objective))
    return not np.iterable(values)
