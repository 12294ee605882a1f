"""Hourly prices for customers whose demand responds to them."""
