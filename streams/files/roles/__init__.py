"""What each column is, from its name and from the evidence of its cells."""
