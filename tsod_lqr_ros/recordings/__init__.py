"""Signals, and their samples from files."""
