"""tsod_watchdog."""
