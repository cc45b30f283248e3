"""Save and resume runs. The format is in docs/formats.md. Not part of the public interface."""
