"""The tables and figures of Gu and Pan (2013)."""

from gravitate.study._papers.exhibits import DEFINITIONS, SKETCH, Exhibit, mean_curves
from gravitate.study._papers.side_by_side import side_by_side

EXHIBITS = (
    Exhibit("Tables 1 to 3", "The test functions", DEFINITIONS),
    Exhibit("Table 4", "Results on F1 to F4", side_by_side("4")),
    Exhibit("Table 5", "Results on F5 to F8", side_by_side("5")),
    Exhibit("Table 6", "Results on F9 to F12", side_by_side("6")),
    Exhibit(
        "Table 7", "Accuracy on Sonar", "In the section Feature selection, if --data is given."
    ),
    Exhibit("Tables A.1 to A.4", "The functions' constants", DEFINITIONS),
    Exhibit("Fig. 1", "How an agent moves", SKETCH),
    Exhibit("Fig. 2", "Mean curves", mean_curves([""], "f3 f4", by_iterations=True)),
    Exhibit("Fig. 3", "Mean curves", mean_curves([""], "f5 f6", by_iterations=True)),
    Exhibit("Fig. 4", "Mean curves", mean_curves([""], "f10 f11", by_iterations=True)),
    Exhibit("Fig. 5", "How an agent encodes a classifier", SKETCH),
)
