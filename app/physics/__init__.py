"""Power flow, weather to power and battery ageing."""
