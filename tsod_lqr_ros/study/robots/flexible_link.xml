<!-- A level beam that bends in two places, on a motor's hub. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="hub" axis="0 0 1" damping="0.02" armature="0.02"/>
      <geom type="capsule" fromto="0 0 0 0.25 0 0" size="0.008" mass="0.15"/>
      <body pos="0.25 0 0">
        <joint name="inner" axis="0 0 1" stiffness="6" damping="0.01"/>
        <geom type="capsule" fromto="0 0 0 0.25 0 0" size="0.008" mass="0.15"/>
        <body pos="0.25 0 0">
          <joint name="outer" axis="0 0 1" stiffness="3" damping="0.01"/>
          <geom type="capsule" fromto="0 0 0 0.25 0 0" size="0.008" mass="0.25"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
