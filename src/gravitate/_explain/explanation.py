"""`explain`, and what it returns."""

import os
import reprlib
from pathlib import Path
from typing import Any

import numpy as np

from gravitate._base.columns import variable_names
from gravitate._base.types import FilePath
from gravitate._explain import page
from gravitate._explain.findings import Findings
from gravitate._files.checkpoints.inspection import read_result
from gravitate._files.files import replacing
from gravitate._run.results.result import Result


class Explanation:
    """What a run's trials say about its answer. A notebook shows it as a page.

    Attributes
    ----------
    importance : dict
        Each variable's share of the objective's variation over the box. The shares sum to 1. For a
        front, they are the means over its objectives.
    prices : dict
        For each limit, the change of the best value for a unit more of its bound; 0 where slack.
    alternatives : list
        Up to five feasible points that are nearly as good, and clearly different from the answer
        and from one another. For a front, they are spread along it.
    reasons : dict
        For each of those three that is NaN, empty or uncertain, a sentence that says why.
    """

    def __init__(self, result: Result, title: str) -> None:
        self._findings, self._title = Findings(result), title
        self.importance = self._importance()
        self.prices: dict[str, float] = self._findings.prices
        self.alternatives = [*map(self._point, self._findings.alternatives.tolist())]
        self.reasons: dict[str, str] = self._findings.reasons

    def save(self, path: FilePath) -> Path:
        """Write the page as one HTML file that needs no other, and return its path."""
        text, path = page.document(self._findings, self._title), Path(path).expanduser()
        with replacing(path, "the page") as file:
            file.write(text.encode("utf-8", errors="replace"))
        return path

    def _repr_html_(self) -> str:
        return page.fragment(self._findings, self._title)

    def __repr__(self) -> str:
        def listed(numbers: dict[str, float]) -> str:
            return ", ".join(f"{name} {value:.3g}" for name, value in numbers.items()) or "none"

        shown = {
            "importance": listed({name: round(v, 2) for name, v in self.importance.items()}),
            "prices": listed(self.prices),
            "alternatives": str(len(self.alternatives)),
        }
        lines = (f"{key}: {text}. {self.reasons.get(key, '')}" for key, text in shown.items())
        return "\n".join(map(str.rstrip, lines))

    def _importance(self) -> dict[str, float]:
        findings, x = self._findings, self._findings.result.x
        if findings.evidence is not None:
            names = findings.evidence.names
        else:
            first = x[0] if findings.is_front and len(x) else () if x is None else x
            names = variable_names([*first] if isinstance(first, dict) else None, len(first))
        shares = [each.shares for each in findings.importances] or [np.full(len(names), np.nan)]
        return dict(zip(names, np.mean(shares, axis=0).tolist(), strict=True))

    def _point(self, trial: int) -> Any:
        """Return a trial's point as the function got it, and not with labels for options."""
        assert self._findings.evidence is not None
        record, space = self._findings.evidence.record, self._findings.evidence.space
        point = space.points(record.rows[trial, None])[0]
        if not isinstance(point, dict):
            return point
        columns = self._findings.result.trials
        return {k: columns[k][trial] if columns[k].dtype == object else v for k, v in point.items()}


def explain(run: Result | FilePath) -> Explanation:
    """Say which variables matter, what each limit costs, and what else is nearly as good.

    It works from the run's trials alone, and never calls the function. What they do not decide is
    NaN, and `reasons` says why.

    Parameters
    ----------
    run : Result or path
        What `minimize`, `least_squares`, `pareto` or an `Optimizer` gave, or the checkpoint of a
        run, finished or not.

    Returns
    -------
    Explanation
        It has `importance`, `prices`, `alternatives` and `reasons`. Its ``save("run.html")`` writes
        the page that a notebook shows.

    Examples
    --------
    >>> import gravitate
    >>> def plate(p):
    ...     return {"mass": 3 * p["width"] + p["depth"], "area": p["width"] * p["depth"]}
    >>> box = {"width": (1, 9), "depth": (1, 9)}
    >>> design = {"objective": "mass", "limits": {"area": (12, None)}}
    >>> found = explain(gravitate.minimize(plate, box, **design, max_evals=200, seed=1))
    >>> print(f"{found.importance['width']:.1f} {found.prices['area']:.2f}")
    0.9 0.50
    """
    if isinstance(run, str | os.PathLike):
        path = Path(run).expanduser()
        return Explanation(read_result(path), path.stem)
    if not isinstance(run, Result):
        advice = " Pass its .result." * hasattr(run, "result")
        raise TypeError(
            f"explain takes a result or a checkpoint's path, not {reprlib.repr(run)}.{advice}"
        )
    return Explanation(run, "")
