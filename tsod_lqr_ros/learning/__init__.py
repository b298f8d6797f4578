"""Offline sources, the learner and its methods."""
