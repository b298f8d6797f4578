"""Signals, recordings, their alignment and identification, and stored priors and checkpoints."""
