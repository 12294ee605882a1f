"""AC optimal power flow over a day."""
