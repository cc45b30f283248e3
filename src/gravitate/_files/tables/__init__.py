"""Tables on disk, as people save them. Not part of the public interface."""
