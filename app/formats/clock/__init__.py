"""From the time columns of a table to seconds since the epoch."""
