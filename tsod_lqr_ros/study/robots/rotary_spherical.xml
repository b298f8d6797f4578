<!-- A level arm of two driven links, on whose tip a stick stands and can fall any way. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="first" axis="0 0 1" damping="0.02" armature="0.01"/>
      <geom type="capsule" fromto="0 0 0 0.25 0 0" size="0.02" mass="0.8"/>
      <body pos="0.25 0 0">
        <joint name="second" axis="0 0 1" damping="0.01" armature="0.005"/>
        <geom type="capsule" fromto="0 0 0 0 0.25 0" size="0.015" mass="0.4"/>
        <body pos="0 0.25 0">
          <joint name="tilt_x" axis="1 0 0" damping="0.0003"/>
          <joint name="tilt_y" axis="0 1 0" damping="0.0003"/>
          <geom type="capsule" fromto="0 0 0 0 0 0.6" size="0.006" mass="0.15"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
