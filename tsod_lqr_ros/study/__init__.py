"""Studies, replays, plots and reports."""
