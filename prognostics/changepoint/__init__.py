"""Notices washes, overhauls, sudden drops, faster wear and wild values."""
