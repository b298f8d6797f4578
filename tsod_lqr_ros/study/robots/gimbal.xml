<!-- A three-axis gimbal, with a camera that hangs below its axes. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="yaw" damping="0.002" armature="0.001"/>
      <geom type="cylinder" size="0.05 0.01" mass="0.3"/>
      <body>
        <joint name="roll" axis="1 0 0" damping="0.002" armature="0.001"/>
        <geom type="box" size="0.01 0.08 0.01" mass="0.2"/>
        <body>
          <joint name="pitch" axis="0 1 0" damping="0.002" armature="0.001"/>
          <geom type="box" size="0.09 0.05 0.04" pos="0 0 -0.02" mass="1.2"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
