<!-- A leg that stands on its foot, with motors at the knee and the hip and none at the ankle. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="ankle" axis="0 1 0" damping="0.002"/>
      <geom type="capsule" fromto="0 0 0 0 0 0.3" size="0.02" mass="0.8"/>
      <body pos="0 0 0.3">
        <joint name="knee" axis="0 1 0" damping="0.05" armature="0.01"/>
        <geom type="capsule" fromto="0 0 0 0 0 0.3" size="0.025" mass="1.2"/>
        <body pos="0 0 0.3">
          <joint name="hip" axis="0 1 0" damping="0.05" armature="0.01"/>
          <geom type="capsule" fromto="0 0 0 0 0 0.6" size="0.04" mass="3"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
