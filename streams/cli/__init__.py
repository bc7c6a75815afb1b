"""The `rulstream` command."""
