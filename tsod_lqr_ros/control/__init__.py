"""Riccati solver, offline sources, learners and the guarded cycle. NumPy and SciPy only."""
