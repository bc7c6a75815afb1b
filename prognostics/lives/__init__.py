"""From a unit's log to the lives that models learn from."""
