"""Regret studies, replays, benchmarks, plots and reports."""
