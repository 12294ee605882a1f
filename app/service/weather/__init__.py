"""Fetches weather forecasts for the sites that ask for them, and stores them as issues."""
