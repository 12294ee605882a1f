"""Studies that run in the background."""
