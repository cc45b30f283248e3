"""A sheet of experiments, as CSV or xlsx: read its rows, choose the next ones, and add them."""
