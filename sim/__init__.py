"""A simulated plant, and the commands that run it against the service."""
