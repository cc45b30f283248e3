"""Searches that move many points at once: CMA-ES and L-SHADE."""
