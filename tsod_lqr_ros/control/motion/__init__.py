"""References that move: goals, their smoothing, and the feed-forward that follows them."""
