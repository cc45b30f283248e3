"""The user's cheap constraints: reading them, their tolerance, and moving points to meet them."""
