"""From samples to a judged model; priors and checkpoints."""
