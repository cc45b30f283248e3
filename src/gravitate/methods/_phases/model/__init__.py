"""Searches that fit a model to the values, and try its minimum."""
