"""Seeded synthetic fleets whose truth is known."""
