"""Algorithm 1 of the paper, to the letter."""
