"""Messages, configuration and the pure step that both drivers call."""
