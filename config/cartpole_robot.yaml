# On top of cartpole.yaml: a stand-in robot that is nonlinear, heavier than the simulator, and flawed like real hardware.
/**:
  ros__parameters:
    mode: robot
    plant: cartpole
    cartpole: [1.6, 0.16, 0.65]
    perturbation_relative: 0.0
    initial_state: [0.0, 0.1, 0.0, 0.0]
    process_noise: [0.0, 0.0, 0.004, 0.008]
    encoder_step: [0.0001, 0.0015]  # 0.1 mm, and 4096 counts a turn
    velocity_filter: 0.7
    dry_friction: [0.3, 0.0002]
    motor_lag: 0.01
    dead_zone: [0.1]
    command_delay: 0.005
