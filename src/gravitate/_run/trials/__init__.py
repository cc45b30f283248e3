"""The table of trials, and what is looked up in it."""
