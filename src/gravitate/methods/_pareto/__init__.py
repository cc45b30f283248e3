"""The search for a front: `auto`'s phases on one blend of the objectives at a time, and between
those dives a population that fills in and refines what they found.
"""
