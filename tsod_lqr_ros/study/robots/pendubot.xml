<!-- Two upright links, with a motor at the lower joint only. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="shoulder" axis="0 1 0" damping="0.005"/>
      <geom type="capsule" fromto="0 0 0 0 0 0.2" size="0.012" mass="0.5"/>
      <body pos="0 0 0.2">
        <joint name="elbow" axis="0 1 0" damping="0.0003"/>
        <geom type="capsule" fromto="0 0 0 0 0 0.4" size="0.008" mass="0.2"/>
      </body>
    </body>
  </worldbody>
</mujoco>
