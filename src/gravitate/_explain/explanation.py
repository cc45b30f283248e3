"""`explain`, and what it returns."""

import os
import reprlib
from pathlib import Path
from typing import Any

from gravitate._base.types import FilePath
from gravitate._explain.findings import Findings
from gravitate._explain.page import render
from gravitate._files.checkpoints.inspection import read_result
from gravitate._files.files import replacing
from gravitate._run.result import Result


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
        findings = Findings(result)
        self._findings, self._title = findings, title
        self.importance: dict[str, float] = findings.shares
        self.prices: dict[str, float] = findings.prices
        self.alternatives: list[Any] = [*map(findings.point, findings.alternatives)]
        self.reasons: dict[str, str] = findings.reasons

    def save(self, path: FilePath) -> Path:
        """Write the page as one HTML file that needs no other, and return its path."""
        text, path = render(self._findings, self._title, is_file=True), Path(path).expanduser()
        with replacing(path, "the page") as file:
            file.write(text.encode("utf-8", errors="replace"))
        return path

    def _repr_html_(self) -> str:
        return render(self._findings, self._title, is_file=False)

    def __repr__(self) -> str:
        def listed(numbers: dict[str, float]) -> str:
            return ", ".join(f"{name} {value:.3g}" for name, value in numbers.items()) or "none"

        shown = {
            "importance": listed({name: round(v, 2) for name, v in self.importance.items()}),
            "prices": listed(self.prices),
            "alternatives": len(self.alternatives),
        }
        lines = (f"{key}: {text}. {self.reasons.get(key, '')}" for key, text in shown.items())
        return "\n".join(map(str.rstrip, lines))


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
        advice = " Pass its .result." if hasattr(run, "result") else ""
        raise TypeError(
            f"explain takes a result or a checkpoint's path, not {reprlib.repr(run)}.{advice}"
        )
    return Explanation(run, "")
