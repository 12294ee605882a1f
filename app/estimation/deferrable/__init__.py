"""Loads with a deadline: what they have drawn, which need that went to, and whether they run."""
