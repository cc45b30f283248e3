"""Users' files: tables, logs, sheets and checkpoints, and what earlier releases stored."""
