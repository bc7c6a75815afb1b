"""The papers' studies, run again. `python -m benchmarks.reproduce` writes docs/papers.md."""
