<?xml version="1.0"?>
<!-- A six-joint arm of 15 kg that reaches about a metre. As a maker's description does, it leaves out the gearboxes. -->
<robot name="geared_arm">
  <link name="base"/>
  <link name="turret">
    <inertial>
      <origin xyz="0 0 0.08"/>
      <mass value="3.5"/>
      <inertia ixx="0.014" iyy="0.014" izz="0.012" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="waist" type="revolute">
    <parent link="base"/>
    <child link="turret"/>
    <origin xyz="0 0 0.12"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" effort="140" velocity="3"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0.21 0 0"/>
      <mass value="6.0"/>
      <inertia ixx="0.015" iyy="0.13" izz="0.13" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="shoulder" type="revolute">
    <parent link="turret"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.1"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3" upper="3" effort="160" velocity="3"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="0.17 0 0"/>
      <mass value="2.6"/>
      <inertia ixx="0.005" iyy="0.045" izz="0.045" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0.45 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3" upper="3" effort="90" velocity="3"/>
  </joint>
  <link name="wrist_housing">
    <inertial>
      <origin xyz="0.03 0 0"/>
      <mass value="1.1"/>
      <inertia ixx="0.0012" iyy="0.0016" izz="0.0016" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="twist" type="revolute">
    <parent link="forearm"/>
    <child link="wrist_housing"/>
    <origin xyz="0.36 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-3" upper="3" effort="25" velocity="3"/>
  </joint>
  <link name="wrist">
    <inertial>
      <origin xyz="0.03 0 0"/>
      <mass value="0.9"/>
      <inertia ixx="0.0009" iyy="0.0011" izz="0.0011" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="bend" type="revolute">
    <parent link="wrist_housing"/>
    <child link="wrist"/>
    <origin xyz="0.07 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-3" upper="3" effort="25" velocity="3"/>
  </joint>
  <link name="gripper">
    <inertial>
      <origin xyz="0.07 0 0.02"/>
      <mass value="0.7"/>
      <inertia ixx="0.0007" iyy="0.0011" izz="0.0011" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="flange" type="revolute">
    <parent link="wrist"/>
    <child link="gripper"/>
    <origin xyz="0.08 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-3" upper="3" effort="15" velocity="3"/>
  </joint>
</robot>
