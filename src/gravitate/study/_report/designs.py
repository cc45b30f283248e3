"""Moved."""

from gravitate.study._report.comparisons import feasibility as feasibility
