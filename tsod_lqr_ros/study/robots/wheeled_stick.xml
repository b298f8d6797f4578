<!-- A stick that stands on its tip, with two reaction wheels at the top. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="roll" axis="1 0 0"/>
      <joint name="pitch" axis="0 1 0"/>
      <geom type="capsule" fromto="0 0 0 0 0 0.3" size="0.01" mass="0.35"/>
      <body pos="0 0 0.24">
        <joint name="roll_wheel" axis="1 0 0" damping="0.00005"/>
        <geom type="cylinder" size="0.11 0.004" zaxis="1 0 0" mass="0.25"/>
      </body>
      <body pos="0 0 0.3">
        <joint name="pitch_wheel" axis="0 1 0" damping="0.00005"/>
        <geom type="cylinder" size="0.11 0.004" zaxis="0 1 0" mass="0.25"/>
      </body>
    </body>
  </worldbody>
</mujoco>
