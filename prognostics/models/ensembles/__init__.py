"""Forecasts that pool many simple models."""
