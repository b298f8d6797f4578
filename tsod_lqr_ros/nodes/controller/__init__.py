"""tsod_controller."""
