"""The figures that the papers print, and the same statistics of our runs."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gravitate.study import _statistics as statistics
from gravitate.study._papers.catalogue import PAPERS, Paper
from gravitate.study._samples import Sample

FOLDER = Path(__file__).parents[1] / "published"


class PublishedFigure(NamedTuple):
    table: str
    function: str
    dim: str
    algorithm: str
    statistic: str
    value: str


@cache
def published_figures(paper: str) -> list[PublishedFigure]:
    with (FOLDER / f"{paper}.csv").open(newline="") as file:
        return [PublishedFigure(**row) for row in csv.DictReader(file)]


def measure(figure: PublishedFigure, sample: Sample, paper: Paper) -> float | None:
    """Compute the figure's statistic as its paper defines it."""
    columns = sample.columns
    results = columns["value"] if figure.table in paper.of_values else sample.scores
    solved = ~np.isnan(columns["evals_to_target"])
    reached, seconds = columns["evals_to_target"][solved], columns["cpu_seconds"][solved]
    match figure.statistic:
        case "mean" | "mean_error":
            return statistics.mean(results)
        case "median":
            return float(np.median(results))
        case "best":
            return float(results.min())
        case "std":
            return statistics.deviation(results)
        case "success_percent" | "successes_of_30":
            return float(solved.mean()) * full_marks(figure)
        case "mean_evals":  # Bansal et al. count a run that fails at its whole budget.
            return statistics.mean(columns["nfev"] if paper is PAPERS["bansal2018"] else reached)
        case "iterations to converge":
            return statistics.mean(columns["iterations_to_converge"])
        case "min_evals":
            return float(reached.min()) if len(reached) else None
    to_target = seconds * reached / columns["nfev"][solved]
    if figure.statistic == "min_time_s" and len(to_target):
        return float(to_target.min())
    return statistics.mean(to_target)


def full_marks(figure: PublishedFigure) -> int:
    return 30 if figure.statistic == "successes_of_30" else 100
