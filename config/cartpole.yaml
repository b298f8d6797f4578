# A cart-pole behind ros2_control's joint_state_broadcaster and forward_command_controller.
/**:
  ros__parameters:
    rate: 50.0
    state: ["/joint_states:position[slider]", "/joint_states:position[hinge]",
            "/joint_states:velocity[slider]", "/joint_states:velocity[hinge]"]
    command: ["/effort_controller/commands:data[0]"]
    types: ["/joint_states=sensor_msgs/msg/JointState",
            "/effort_controller/commands=std_msgs/msg/Float64MultiArray"]
    q: [1.0, 1.0, 1.0, 1.0]
    r: [0.1]
    command_min: [-20.0]
    command_max: [20.0]
    offline: ["bags/simulated"]
    autostart: true
    state_min: [-2.0, -0.7, -.inf, -.inf]
    state_max: [2.0, 0.7, .inf, .inf]
    angles: ["/joint_states:position[hinge]"]

    # The simulator: a 1 kg cart with 0.1 kg at 0.5 m, linearised upright, over 20 ms.
    plant: linear
    a: [1.0, -0.0001963, 0.02, -0.0000013,
        0.0,  1.0043195, 0.0,   0.0200288,
        0.0, -0.0196482, 1.0,  -0.0001963,
        0.0,  0.4322613, 0.0,   1.0043195]
    b: [0.0002, -0.0004003, 0.0200026, -0.0400576]
    process_noise: [0.002]
    perturbation_relative: 0.05
