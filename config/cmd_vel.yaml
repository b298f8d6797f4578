# A differential-drive base that follows the speeds on ~/reference. The limits are a TurtleBot 3 Burger's.
/**:
  ros__parameters:
    rate: 10.0
    state: ["/odom:twist.twist.linear.x", "/odom:twist.twist.angular.z"]
    command: ["/cmd_vel:linear.x", "/cmd_vel:angular.z"]
    types: ["/odom=nav_msgs/msg/Odometry", "/cmd_vel=geometry_msgs/msg/Twist"]
    q: [1.0, 1.0]
    r: [1.0, 1.0]
    command_min: [-0.22, -2.8]
    command_max: [0.22, 2.8]
    command_rate_max: [1.0, 6.0]
    frozen_timeout: 1.0
    # reference_timeout: 0.5  # Stops the base when its references do. Set it if you send them as a stream.
    offline: ["bags/driven"]
    autostart: true
