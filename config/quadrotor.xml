<!-- A quadrotor of 0.9 kg. Each command is a rotor's thrust in newtons. -->
<mujoco model="quadrotor">
  <worldbody>
    <body name="base_link">
      <freejoint/>
      <inertial pos="0 0 0" mass="0.9" diaginertia="0.006 0.007 0.012"/>
      <site name="front_left" pos="0.12 0.12 0.02"/>
      <site name="rear_left" pos="-0.12 0.12 0.02"/>
      <site name="rear_right" pos="-0.12 -0.12 0.02"/>
      <site name="front_right" pos="0.12 -0.12 0.02"/>
    </body>
  </worldbody>
  <actuator>
    <motor site="front_left" gear="0 0 1 0 0 -0.016" ctrlrange="0 5.5"/>
    <motor site="rear_left" gear="0 0 1 0 0 0.016" ctrlrange="0 5.5"/>
    <motor site="rear_right" gear="0 0 1 0 0 -0.016" ctrlrange="0 5.5"/>
    <motor site="front_right" gear="0 0 1 0 0 0.016" ctrlrange="0 5.5"/>
  </actuator>
</mujoco>
