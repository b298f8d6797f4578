<!-- A cart that drives along a seesaw, whose pivot lies below its track. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="pivot" axis="0 1 0" damping="0.02"/>
      <geom type="box" pos="0 0 0.06" size="0.5 0.05 0.02" mass="3.5"/>
      <body pos="0 0 0.12">
        <joint name="cart" type="slide" axis="1 0 0" damping="3"/>
        <geom type="box" size="0.06 0.04 0.03" mass="0.9"/>
      </body>
    </body>
  </worldbody>
</mujoco>
