"""The tables of docs/planning.md."""
