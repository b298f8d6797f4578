# On top of paper.yaml: the paper's true plant, as a stand-in robot.
/**:
  ros__parameters:
    mode: robot
    perturbation: [0.0, 0.0, 0.0, 0.0, 0.0,
                   0.0, 0.0, 0.0, 0.0, 0.0,
                   0.0, 0.0, 0.0, 0.0, 0.0]
