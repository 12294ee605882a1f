"""From tables to series on regular steps."""
