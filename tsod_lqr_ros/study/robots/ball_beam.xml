<!-- A weight that slides along a tilting beam. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="beam" axis="0 1 0" damping="0.01"/>
      <geom type="box" size="0.5 0.02 0.005" mass="0.5"/>
      <body>
        <joint name="weight" type="slide" axis="1 0 0" damping="0.01"/>
        <geom type="sphere" size="0.02" mass="0.1"/>
      </body>
    </body>
  </worldbody>
</mujoco>
