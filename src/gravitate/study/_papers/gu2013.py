"""The tables and figures of Gu and Pan (2013)."""

from functools import partial

from gravitate.study._papers.evidence import DEFINITIONS, SKETCH, Paper, ResultsTable, mean_curves

_RESULTS = ResultsTable([""], of_values=True)
_curves = partial(mean_curves, [""], by_iterations=True)
PAPER = Paper(
    "gu2013",
    "Gu and Pan (2013), Modified gravitational search algorithm with particle memory ability "
    "and its application",
    "mgsa",
    {
        "Tables 1 to 3": ("The test functions", DEFINITIONS),
        "Table 4": ("Results on F1 to F4", _RESULTS),
        "Table 5": ("Results on F5 to F8", _RESULTS),
        "Table 6": ("Results on F9 to F12", _RESULTS),
        "Table 7": ("Accuracy on Sonar", "In the section Feature selection, if --data is given."),
        "Tables A.1 to A.4": ("The functions' constants", DEFINITIONS),
        "Fig. 1": ("How an agent moves", SKETCH),
        "Fig. 2": ("Mean curves", _curves("f3 f4")),
        "Fig. 3": ("Mean curves", _curves("f5 f6")),
        "Fig. 4": ("Mean curves", _curves("f10 f11")),
        "Fig. 5": ("How an agent encodes a classifier", SKETCH),
    },
    labels={"SGSA": ["gsa"]},
)
