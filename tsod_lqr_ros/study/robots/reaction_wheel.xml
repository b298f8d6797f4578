<!-- An upright pole that balances by spinning a wheel at its tip. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="pivot" axis="0 1 0" damping="0.0005"/>
      <geom type="capsule" fromto="0 0 0 0 0 0.2" size="0.008" mass="0.15"/>
      <body pos="0 0 0.2">
        <joint name="wheel" axis="0 1 0" damping="0.0001"/>
        <geom type="cylinder" zaxis="0 1 0" size="0.1 0.005" mass="0.25"/>
      </body>
    </body>
  </worldbody>
</mujoco>
