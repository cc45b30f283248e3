"""Points to values: in process, on workers or through a command. Not public."""
