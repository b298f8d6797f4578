<!-- A motor that turns a load through a soft coupling. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="motor" damping="0.01"/>
      <geom type="cylinder" size="0.1 0.01" mass="2"/>
      <body>
        <joint name="coupling" stiffness="2" damping="0.005"/>
        <geom type="cylinder" size="0.15 0.01" mass="2"/>
      </body>
    </body>
  </worldbody>
</mujoco>
