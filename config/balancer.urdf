<?xml version="1.0"?>
<!-- A two-wheeled balancer of 1.8 kg, with its battery a little ahead of the axle. -->
<robot name="balancer">
  <link name="base_link">
    <inertial>
      <origin xyz="0.004 0 0.14"/>
      <mass value="1.5"/>
      <inertia ixx="0.016" iyy="0.013" izz="0.005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="left_wheel">
    <inertial>
      <mass value="0.15"/>
      <inertia ixx="0.00015" iyy="0.0003" izz="0.00015" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision>
      <origin rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.06" length="0.025"/></geometry>
    </collision>
  </link>
  <joint name="left" type="continuous">
    <parent link="base_link"/>
    <child link="left_wheel"/>
    <origin xyz="0 0.11 0"/>
    <axis xyz="0 1 0"/>
    <limit effort="1.0" velocity="40"/>
    <dynamics damping="0.001"/>
  </joint>
  <link name="right_wheel">
    <inertial>
      <mass value="0.15"/>
      <inertia ixx="0.00015" iyy="0.0003" izz="0.00015" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision>
      <origin rpy="1.5708 0 0"/>
      <geometry><cylinder radius="0.06" length="0.025"/></geometry>
    </collision>
  </link>
  <joint name="right" type="continuous">
    <parent link="base_link"/>
    <child link="right_wheel"/>
    <origin xyz="0 -0.11 0"/>
    <axis xyz="0 1 0"/>
    <limit effort="1.0" velocity="40"/>
    <dynamics damping="0.001"/>
  </joint>
</robot>
