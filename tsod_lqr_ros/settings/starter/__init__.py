"""A first parameter file for a robot's description."""
