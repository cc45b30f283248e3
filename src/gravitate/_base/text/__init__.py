"""Text files: their encodings, rows, numbers and limits."""
