"""The guarded cycle: timing, sensing, limits, references and the fallback."""
