"""The Riccati solver, gains and feed-forward."""
