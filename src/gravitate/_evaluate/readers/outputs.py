"""Moved."""

from gravitate._evaluate.returns import MissingOutputError as MissingOutputError
from gravitate._evaluate.returns import OutputReader as OutputReader
from gravitate._evaluate.returns import Reader as Reader
