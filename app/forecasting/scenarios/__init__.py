"""Scenarios of a site's inputs, drawn by its `uncertainty` settings."""

from app.forecasting.scenarios.draws import draw_scenarios, fresh_draws

__all__ = ["draw_scenarios", "fresh_draws"]
