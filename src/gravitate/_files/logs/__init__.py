"""The evaluation log: writing it, and reading it back."""
