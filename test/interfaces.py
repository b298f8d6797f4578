"""Builds the parts of control_msgs and controller_manager_msgs that the tests need, for the ROS wheels of this venv.

No registry has wheels of them. The fields are those of control_msgs 5.8 and ros2_control 4.20, so the type hashes are
upstream's. It needs gcc and g++, and runs the generators that come with the wheels.
"""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from rosidl_adapter import convert_to_idl

POINT, DURATION = "trajectory_msgs/JointTrajectoryPoint", "builtin_interfaces/Duration"
MULTI_DOF_POINT = "trajectory_msgs/MultiDOFJointTrajectoryPoint"
LIMITS = "float64 position; float64 velocity; float64 acceleration"
PACKAGES = {
    "control_msgs": {
        "msg/JointTolerance.msg": f"string name; {LIMITS}",
        "msg/JointComponentTolerance.msg": f"string joint_name; uint16 component; {LIMITS}",
        "msg/SpeedScalingFactor.msg": "float64 factor",
        "msg/JointTrajectoryControllerState.msg": f"""
            std_msgs/Header header; string[] joint_names
            {POINT} reference; {POINT} feedback; {POINT} error; {POINT} output
            string[] multi_dof_joint_names; {MULTI_DOF_POINT} multi_dof_reference; {MULTI_DOF_POINT} multi_dof_feedback
            {MULTI_DOF_POINT} multi_dof_error; {MULTI_DOF_POINT} multi_dof_output; float64 speed_scaling_factor""",
        "action/FollowJointTrajectory.action": f"""
            trajectory_msgs/JointTrajectory trajectory; trajectory_msgs/MultiDOFJointTrajectory multi_dof_trajectory
            JointTolerance[] path_tolerance; JointComponentTolerance[] component_path_tolerance
            JointTolerance[] goal_tolerance; JointComponentTolerance[] component_goal_tolerance
            {DURATION} goal_time_tolerance
            ---
            int32 SUCCESSFUL=0; int32 INVALID_GOAL=-1; int32 INVALID_JOINTS=-2; int32 OLD_HEADER_TIMESTAMP=-3
            int32 PATH_TOLERANCE_VIOLATED=-4; int32 GOAL_TOLERANCE_VIOLATED=-5
            int32 error_code; string error_string
            ---
            std_msgs/Header header; string[] joint_names; {POINT} desired; {POINT} actual; {POINT} error
            string[] multi_dof_joint_names; {MULTI_DOF_POINT} multi_dof_desired
            {MULTI_DOF_POINT} multi_dof_actual; {MULTI_DOF_POINT} multi_dof_error""",
    },
    "controller_manager_msgs": {
        "msg/ChainConnection.msg": "string name; string[] reference_interfaces",
        "msg/ControllerState.msg": """
            string name; string state; string type; string[] claimed_interfaces
            string[] required_command_interfaces; string[] required_state_interfaces; bool is_chainable; bool is_chained
            string[] exported_state_interfaces; string[] reference_interfaces; ChainConnection[] chain_connections""",
        "srv/ListControllers.srv": "---; ControllerState[] controller",
        "srv/SwitchController.srv": f"""
            int32 BEST_EFFORT=1; int32 STRICT=2; string[] activate_controllers; string[] deactivate_controllers
            int32 strictness; bool activate_asap; {DURATION} timeout
            ---
            bool ok""",
    },
}
PREFIX = Path(sys.prefix)
SHARE, LIB, INCLUDE = PREFIX / "share", PREFIX / "lib", PREFIX / "include"
WHEELS = [entry.name for entry in (SHARE / "ament_index/resource_index/rosidl_interfaces").iterdir()]
SUPPORTS = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
C_GENERATORS = {"rosidl_generator_c": [], "rosidl_typesupport_c": ["--typesupports", *SUPPORTS]}
C_GENERATORS |= {support: [] for support in SUPPORTS}


def described(package, scratch):
    """Writes the definitions and their IDL. Returns what every generator is told of them."""
    idl, names = scratch / "idl", list(map(Path, PACKAGES[package]))
    for name, text in zip(names, PACKAGES[package].values(), strict=True):
        (scratch / name).parent.mkdir(exist_ok=True)
        (scratch / name).write_text("".join(f"{line.strip()}\n" for line in text.replace(";", "\n").split("\n")))
        convert_to_idl(scratch, package, name, idl)
    return {
        "package_name": package,
        "ros_interface_files": [str(scratch / name) for name in names],
        "idl_tuples": [f"{idl}:{name.with_suffix('.idl')}" for name in names],
        "type_description_tuples": [f"{name.with_suffix('.idl')}:{idl / name.with_suffix('.json')}" for name in names],
        "include_paths": [f"{other}:{SHARE / other}" for other in WHEELS],
        "target_dependencies": [__file__],
    }


def generate(generator, description, scratch, folder, options=()):
    templates, package = SHARE / generator / "resource", description["package_name"]
    arguments = scratch / "arguments.json"
    arguments.write_text(json.dumps(description | {"output_dir": str(folder), "template_dir": str(templates)}))
    program = [sys.executable, LIB / generator / generator]
    subprocess.run([*program, "--generator-arguments-file", arguments, *options], check=True)
    for header in templates.glob("*visibility_control.h.in"):  # CMake's part
        text = header.read_text().replace("@PROJECT_NAME_UPPER@", package.upper()).replace("@PROJECT_NAME@", package)
        (folder / "msg" / header.stem).write_text(text)


def build(package, scratch):
    """One library holds all of it, and has each name under which ROS looks for a part."""
    description, python = described(package, scratch), Path(sysconfig.get_path("purelib"), package)
    shutil.rmtree(python, ignore_errors=True)
    generate("rosidl_generator_type_description", description, scratch, scratch / "idl")
    for generator, options in C_GENERATORS.items():
        generate(generator, description, scratch, scratch / generator / package, options)
    generate("rosidl_generator_py", description, scratch, python, ["--typesupport-impls", "rosidl_typesupport_c"])
    (python / "__init__.py").touch()
    for generator in C_GENERATORS:  # C++ headers are slow, and so are read once
        parts = sorted((scratch / generator).rglob("*.cpp"))
        (scratch / f"{generator}.cpp").write_text("".join(f'#include "{part}"\n' for part in parts))
    sources = [*scratch.glob("*.cpp"), *scratch.rglob("*.c"), *python.rglob("*.c")]
    headers = [scratch / generator for generator in C_GENERATORS] + [sysconfig.get_path("include"), np.get_include()]
    headers += [INCLUDE, *(folder for folder in INCLUDE.iterdir() if (folder / folder.name).is_dir())]
    needs = [*(path for other in WHEELS for path in LIB.glob(f"lib{other}__*.so")), *LIB.glob("librosidl_*.so")]
    linking = ["-Wl,--as-needed", f"-L{LIB}", *(f"-l:{path.name}" for path in needs), "-lfastcdr", "-lrcutils"]
    library, compiling = LIB / f"lib{package}.so", ["-shared", "-fPIC", "-w", "-DNDEBUG"]
    compiling += [f"-I{folder}" for folder in headers]
    subprocess.run(["gcc", *compiling, *sources, *linking, "-lstdc++", "-o", library], check=True)
    names = [LIB / f"lib{package}__{generator}.so" for generator in C_GENERATORS]
    for name in [*names, python / f"{package}_s__rosidl_typesupport_c.so"]:
        name.unlink(missing_ok=True)
        name.symlink_to(library)


if __name__ == "__main__":
    for package in PACKAGES:
        with TemporaryDirectory() as folder:
            build(package, Path(folder))
