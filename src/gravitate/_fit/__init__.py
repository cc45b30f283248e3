"""A fit's final Jacobian, errors, bands and summary."""
