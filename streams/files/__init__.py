"""Tables, readings and fleet folders on disk."""
