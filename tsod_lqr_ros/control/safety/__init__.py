"""What a robot is sent while the controller may not command it. The watchdog runs the same law."""

BRAKING = 0.6  # seconds for which a law brakes a robot before that is left to others
