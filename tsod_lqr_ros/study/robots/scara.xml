<!-- Two level links behind stiff gears, which have much friction. -->
<mujoco>
  <worldbody>
    <body>
      <joint name="shoulder" axis="0 0 1" damping="0.3" armature="0.08"/>
      <geom type="capsule" fromto="0 0 0 0.35 0 0" size="0.04" mass="4"/>
      <body pos="0.35 0 0" euler="0 0 60">
        <joint name="elbow" axis="0 0 1" damping="0.1" armature="0.03"/>
        <geom type="capsule" fromto="0 0 0 0.3 0 0" size="0.03" mass="2.5"/>
      </body>
    </body>
  </worldbody>
</mujoco>
