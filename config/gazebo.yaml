# The cart-pole of cartpole.sdf, behind gazebo_bridge.yaml, on simulation time.
/**:
  ros__parameters:
    use_sim_time: true
    rate: 50.0
    trigger: state
    state: ["/joint_states:position[slider]", "/joint_states:position[hinge]",
            "/joint_states:velocity[slider]", "/joint_states:velocity[hinge]"]
    command: ["/slider/force:data"]
    types: ["/joint_states=sensor_msgs/msg/JointState", "/slider/force=std_msgs/msg/Float64"]
    operating_state: [0.0, -0.1, 0.0, 0.0]  # the world starts at a lean of 0.1 rad, where the hinge reads 0
    q: [1.0, 1.0, 1.0, 1.0]
    r: [0.1]
    command_min: [-20.0]
    command_max: [20.0]
    state_min: [-2.5, -0.8, -.inf, -.inf]
    state_max: [2.5, 0.6, .inf, .inf]
    angles: ["/joint_states:position[hinge]"]
    offline: ["bags/gazebo"]
    autostart: true

    # The simulator. gazebo.launch.py sets `model` to cartpole.urdf.
    plant: mujoco
    actuated: [slider]
    perturbation_relative: 0.1
    episode_bounds: [1.0, 0.4, .inf, .inf]
