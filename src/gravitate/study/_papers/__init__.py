"""The five papers: their protocols, and their tables and figures beside the measured ones."""
