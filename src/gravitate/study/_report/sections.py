"""Moved."""

from gravitate.study._report.page import Section as Section
from gravitate.study._report.page import experiment_section as experiment_section
