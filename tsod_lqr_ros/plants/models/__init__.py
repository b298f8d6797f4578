"""From a robot's description, as people have it, to a MuJoCo model."""
