<!-- An upright pole that can fall any way, on a table that moves in two directions. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="x" type="slide" axis="1 0 0" damping="1"/>
      <geom type="box" size="0.05 0.3 0.02" mass="2"/>
      <body>
        <joint name="y" type="slide" axis="0 1 0" damping="0.5"/>
        <geom type="box" size="0.05 0.05 0.02" mass="0.8"/>
        <body>
          <joint name="lean_x" axis="0 1 0" damping="0.001"/>
          <joint name="lean_y" axis="1 0 0" damping="0.001"/>
          <geom type="capsule" fromto="0 0 0 0 0 0.8" size="0.008" mass="0.2"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
