# The paper's example, with the paper's method. It gives no Q and R, so both are I.
/**:
  ros__parameters:
    rate: 50.0
    state: ["/state:data[0]", "/state:data[1]", "/state:data[2]"]
    command: ["/command:data[0]", "/command:data[1]"]
    types: ["/state=std_msgs/msg/Float64MultiArray", "/command=std_msgs/msg/Float64MultiArray"]
    command_min: [-1000.0, -1000.0]
    command_max: [1000.0, 1000.0]
    offline: ["bags/simulated"]
    autostart: true
    method: paper
    m_delta: 0.15

    plant: linear
    a: [0.6, 0.5, 0.4,
        0.0, 0.5, 0.4,
        0.0, 0.0, 0.4]
    b: [1.0, 0.5,
        0.5, 1.0,
        0.5, 0.5]
    perturbation: [0.1, 0.0, 0.0, 0.1, 0.0,
                   0.0, 0.0, 0.0, 0.0, 0.0,
                   0.0, 0.0, 0.0, 0.0, 0.0]
    process_noise: [1.0]
    policy: tsac
