"""Judging forecasts on held-out units, and choosing and calibrating a model by that evidence."""
