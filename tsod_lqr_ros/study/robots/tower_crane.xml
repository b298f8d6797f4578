<!-- A jib that slews, a trolley that runs along it, and a load that swings both ways. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="slew" damping="0.1"/>
      <geom type="box" size="0.6 0.02 0.02" pos="0.4 0 0" mass="2"/>
      <body pos="0.6 0 0">
        <joint name="trolley" type="slide" axis="1 0 0" damping="0.5"/>
        <geom type="box" size="0.05 0.04 0.02" mass="0.7"/>
        <body>
          <joint name="sideways" axis="1 0 0" damping="0.001"/>
          <joint name="outwards" axis="0 1 0" damping="0.001"/>
          <geom type="sphere" size="0.04" pos="0 0 -0.7" mass="0.6"/>
        </body>
      </body>
    </body>
  </worldbody>
</mujoco>
