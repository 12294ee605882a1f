"""The routes, one topic to a file."""
