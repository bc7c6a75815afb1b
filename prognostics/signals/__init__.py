"""What a reading goes through before any change is looked for in it."""
