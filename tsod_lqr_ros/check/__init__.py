"""`tsod-lqr check`: flies a parameter file on flawed robots, and says what to change."""
