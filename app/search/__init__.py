"""Metaheuristics that know nothing of microgrids."""
