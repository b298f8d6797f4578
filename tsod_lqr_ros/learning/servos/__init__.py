"""The belief about an arm whose joints have servos, and take positions or velocities."""
