"""The search for a front.

A scalarised search runs one of `auto`'s phases on a weighted sum of the objectives. Between those
searches, a population fills in and refines what they found.
"""
