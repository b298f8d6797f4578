<!-- A gantry that moves in two directions, with a load that swings in both. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="bridge" type="slide" axis="1 0 0" damping="2"/>
      <geom type="box" size="0.05 0.5 0.05" mass="6"/>
      <body>
        <joint name="trolley" type="slide" axis="0 1 0" damping="1"/>
        <geom type="box" size="0.1 0.1 0.05" mass="2"/>
        <body>
          <joint name="swing_x" axis="0 1 0" damping="0.005"/>
          <joint name="swing_y" axis="1 0 0" damping="0.005"/>
          <geom type="sphere" pos="0 0 -0.8" size="0.06" mass="1.5"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
