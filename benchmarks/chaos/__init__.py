"""Faults against real workers and brokers, and a check that no event is lost, repeated or changed."""
