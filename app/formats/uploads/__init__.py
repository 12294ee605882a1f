"""Forecasts and measurements that are posted to the API."""
