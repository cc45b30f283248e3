"""Moved."""

from gravitate._files.files import read_text as read_text
from gravitate._files.files import slug as slug
