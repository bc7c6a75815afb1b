"""Models of wear from its physics: the built-in ones, and the base for your own."""
