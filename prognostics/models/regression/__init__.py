"""Bayesian regression of health on age, after Zaidan."""
