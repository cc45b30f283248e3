"""The tables and figures of a study, as a page, CSV, LaTeX and PDF."""
