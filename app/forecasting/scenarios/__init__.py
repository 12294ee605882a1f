"""Scenarios of a site's inputs, drawn by its `uncertainty` settings."""
