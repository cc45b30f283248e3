"""Moved."""

from gravitate.study._report.figures import draw_boxes as draw_boxes
from gravitate.study._report.figures import draw_curves as draw_curves
