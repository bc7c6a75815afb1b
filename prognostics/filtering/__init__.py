"""State-space models, and the particle filter that follows them."""
