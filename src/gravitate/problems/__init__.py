"""Test functions, and the suites of the papers and competitions.

Examples
--------
>>> from gravitate import problems
>>> problem = problems.get("rastrigin", dim=2)
>>> problem([1, 1]), problem.bounds, problem.optimum
(2.0, [(-5.12, 5.12), (-5.12, 5.12)], 0.0)
"""

from gravitate._base.names import publish
from gravitate.problems._lookup import get, names, suites
from gravitate.problems._problem import Problem

__all__ = ["Problem", "get", "names", "suites"]

publish(globals())
