<!-- A weight that slides on a plate which tilts about two axes. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="roll" axis="1 0 0" damping="0.01"/>
      <geom type="box" size="0.22 0.01 0.01" mass="0.3"/>
      <body>
        <joint name="pitch" axis="0 1 0" damping="0.01"/>
        <geom type="box" size="0.2 0.25 0.004" mass="0.9"/>
        <body pos="0 0 0.02">
          <joint name="x" type="slide" axis="1 0 0" damping="0.01"/>
          <joint name="y" type="slide" axis="0 1 0" damping="0.01"/>
          <geom type="sphere" size="0.015" mass="0.08"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
