"""What follows the search of a fit: its final Jacobian, and the errors that come from it."""
