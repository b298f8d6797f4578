<?xml version="1.0"?>
<!-- The model that the simulator has: a 1 kg cart with 0.1 kg at 0.5 m.
     As in cartpole.sdf, the hinge reads 0 at a lean of 0.1 rad, so the pole is upright at -0.1. -->
<robot name="cartpole">
  <link name="rail"/>
  <link name="cart">
    <inertial>
      <origin xyz="0 0 0"/>
      <mass value="1.0"/>
      <inertia ixx="0.005" iyy="0.005" izz="0.005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <link name="pole">
    <inertial>
      <origin xyz="0 0 0.5"/>
      <mass value="0.1"/>
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="slider" type="prismatic">
    <parent link="rail"/>
    <child link="cart"/>
    <origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-3" upper="3" effort="20" velocity="10"/>
  </joint>
  <joint name="hinge" type="continuous">
    <parent link="cart"/>
    <child link="pole"/>
    <origin xyz="0 0 0" rpy="0 0.1 0"/>
    <axis xyz="0 1 0"/>
  </joint>
</robot>
