"""Turns raw logs into the lives that models learn from."""
