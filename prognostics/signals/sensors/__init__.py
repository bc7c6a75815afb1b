"""Which of a unit's sensors can be believed. Wear moves many of them together, and a faulty one moves alone."""
