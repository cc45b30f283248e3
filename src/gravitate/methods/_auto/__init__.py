"""The default method. `director` chooses among the phases, each of which has a file."""
