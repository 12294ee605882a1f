"""Turns a rate of the US Utility Rate Database into the tariff of a site."""
