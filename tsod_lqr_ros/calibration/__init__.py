"""From a robot's log to a corrected description."""
