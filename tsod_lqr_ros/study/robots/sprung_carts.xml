<!-- Three carts on a rail, joined by springs. The first and the last coupling have motors. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="first" type="slide" axis="1 0 0" stiffness="30" damping="0.5"/>
      <geom type="box" size="0.05 0.05 0.05" mass="1.2"/>
      <body pos="0.3 0 0">
        <joint name="second" type="slide" axis="1 0 0" stiffness="60" damping="0.2"/>
        <geom type="box" size="0.05 0.05 0.05" mass="0.7"/>
        <body pos="0.3 0 0">
          <joint name="third" type="slide" axis="1 0 0" stiffness="40" damping="0.2"/>
          <geom type="box" size="0.05 0.05 0.05" mass="1"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
