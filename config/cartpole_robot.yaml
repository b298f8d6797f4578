# On top of cartpole.yaml: a stand-in robot that is nonlinear, and heavier than the simulator.
/**:
  ros__parameters:
    mode: robot
    plant: cartpole
    cartpole: [1.6, 0.16, 0.65]
    perturbation_relative: 0.0
    initial_state: [0.0, 0.1, 0.0, 0.0]
