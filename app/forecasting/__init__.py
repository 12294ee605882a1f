"""Forecasts with a spread, learned from a site's history; and scenarios."""
