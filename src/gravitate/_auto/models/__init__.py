"""Gaussian processes over the table of trials, and the searches that they guide.

`auto` and the search for a front both begin with these, if the budget is small enough to pay for
them.
"""
