"""Searches that improve one point, step by step."""
