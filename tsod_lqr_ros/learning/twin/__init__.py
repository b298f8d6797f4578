"""The default method. Samples flow one way: `history` → `fit` → `design` → a `Policy`, which `learner` flies."""
