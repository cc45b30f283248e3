"""Moved."""

from gravitate._files.cells import safe_cell as safe_cell
