"""Clocks, workers and jobs: the code that joins storage to decisions."""
