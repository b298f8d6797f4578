<!-- Two upright poles, one on the other, on a cart. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="rail" type="slide" axis="1 0 0" damping="0.5"/>
      <geom type="box" size="0.1 0.05 0.05" mass="1.5"/>
      <body>
        <joint name="lower" axis="0 1 0" damping="0.002"/>
        <geom type="capsule" fromto="0 0 0 0 0 0.4" size="0.01" mass="0.25"/>
        <body pos="0 0 0.4">
          <joint name="upper" axis="0 1 0" damping="0.002"/>
          <geom type="capsule" fromto="0 0 0 0 0 0.6" size="0.01" mass="0.25"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
