<!-- A long and a short pendulum, side by side on one cart. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="rail" type="slide" axis="1 0 0" damping="0.3"/>
      <geom type="box" size="0.1 0.1 0.03" mass="1.5"/>
      <body pos="0 0.12 0">
        <joint name="long" axis="0 1 0" damping="0.0005"/>
        <geom type="capsule" fromto="0 0 0 0 0 1.2" size="0.008" mass="0.25"/>
      </body>
      <body pos="0 -0.12 0">
        <joint name="short" axis="0 1 0" damping="0.0002"/>
        <geom type="capsule" fromto="0 0 0 0 0 0.3" size="0.008" mass="0.08"/>
      </body>
    </body>
  </worldbody>
</mujoco>
