"""Helpers that every layer shares: input checks, compilation, text files and numerics."""
