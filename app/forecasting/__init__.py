"""Own forecasts, correction by recent errors, and scenarios."""
