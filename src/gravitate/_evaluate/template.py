"""Moved."""

from gravitate._evaluate.case_folder import contents as contents
