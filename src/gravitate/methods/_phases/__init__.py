"""The searches that `auto` and the search for a front are made of."""
