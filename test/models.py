"""Small descriptions of robots as they are really driven and sensed."""

GANTRY = """<robot name="gantry"><link name="rail"/>
<link name="trolley"><inertial><mass value="1"/>
  <inertia ixx="0.002" iyy="0.002" izz="0.002" ixy="0" ixz="0" iyz="0"/></inertial></link>
<link name="load"><inertial><origin xyz="0 0 -0.5"/><mass value="0.5"/>
  <inertia ixx="0.001" iyy="0.001" izz="0.001" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="travel" type="prismatic"><parent link="rail"/><child link="trolley"/><axis xyz="1 0 0"/>
  <limit lower="-1" upper="1" effort="60" velocity="1.5"/></joint>
<joint name="rope" type="continuous"><parent link="trolley"/><child link="load"/><axis xyz="0 1 0"/></joint>
<ros2_control name="gantry" type="system">
  <joint name="travel"><command_interface name="position"/>
    <state_interface name="position"/><state_interface name="velocity"/></joint>
  <joint name="rope"><state_interface name="position"/></joint>
</ros2_control></robot>"""
ELASTIC = """<mujoco><worldbody><body name="rotor">
<joint name="motor" axis="0 0 1" damping="0.02" range="-170 170"/>
<inertial pos="0 0 0" mass="0.3" diaginertia="0.002 0.002 0.003"/>
<body name="link"><joint name="spring" axis="0 0 1" stiffness="1.5" damping="0.002"/>
<inertial pos="0.1 0 0" mass="0.3" diaginertia="0.0001 0.001 0.001"/></body>
</body></worldbody><actuator><motor joint="motor" ctrlrange="-1.5 1.5"/></actuator></mujoco>"""


def written(folder, text, name="model.urdf"):
    (folder / "source").mkdir(exist_ok=True)
    (folder / "source" / name).write_text(text)
    return folder / "source" / name
