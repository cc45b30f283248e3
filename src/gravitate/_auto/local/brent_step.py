"""Moved."""

from gravitate._auto.local.axes import BrentSTEP as BrentSTEP
