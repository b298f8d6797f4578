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


def _link(index, mass):
    """Of an arm whose axes alternate, as a seven-joint arm's do."""
    return (
        f'<link name="l{index}"><inertial><origin xyz="0 0.02 0.09"/><mass value="{mass}"/><inertia ixx="{mass / 200}" '
        f'iyy="{mass / 200}" izz="{mass / 400}" ixy="0" ixz="0" iyz="0"/></inertial></link>'
        f'<joint name="j{index}" type="revolute"><parent link="l{index - 1}"/><child link="l{index}"/>'
        f'<origin xyz="0 0 0.17"/><axis xyz="0 {1 - index % 2} {index % 2}"/><dynamics damping="0.1"/>'
        f'<limit lower="-2.6" upper="2.6" effort="{25 * mass}" velocity="2.5"/></joint>'
    )


SEVEN_JOINTS = '<robot name="seven"><link name="l0"/>{}</robot>'.format(
    "".join(_link(index, mass) for index, mass in enumerate([4, 4, 3, 2.5, 1.7, 1.5, 0.6], 1))
)
