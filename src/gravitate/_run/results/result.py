"""Moved."""

from gravitate._run.result import Front as Front
from gravitate._run.result import Result as Result
from gravitate._run.result import Status as Status
from gravitate._run.result import attach as attach
from gravitate._run.result import record_of as record_of
