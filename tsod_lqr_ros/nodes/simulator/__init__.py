"""tsod_simulator."""
