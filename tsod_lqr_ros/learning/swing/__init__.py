"""Swing-up: a plan on the rigid bodies, a time-varying LQR along it, and a fit of each attempt."""
