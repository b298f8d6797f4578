<!-- A trolley with a heavy hook, from which a load hangs on slings. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="trolley" type="slide" axis="1 0 0" damping="3"/>
      <geom type="box" size="0.1 0.1 0.05" mass="5"/>
      <body>
        <joint name="rope" axis="0 1 0" damping="0.01"/>
        <geom type="sphere" pos="0 0 -0.9" size="0.05" mass="1.5"/>
        <body pos="0 0 -0.9">
          <joint name="slings" axis="0 1 0" damping="0.005"/>
          <geom type="box" pos="0 0 -0.5" size="0.15 0.1 0.08" mass="3"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
