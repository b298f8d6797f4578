<!-- Two upright links, with a motor at the upper joint only. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="bar" axis="0 1 0" damping="0.002"/>
      <geom type="capsule" fromto="0 0 0 0 0 0.3" size="0.015" mass="0.6"/>
      <body pos="0 0 0.3">
        <joint name="hip" axis="0 1 0" damping="0.01"/>
        <geom type="capsule" fromto="0 0 0 0 0 0.7" size="0.015" mass="0.8"/>
      </body>
    </body>
  </worldbody>
</mujoco>
