"""URDF has no word for a rotor, so it becomes the attribute `armature` of <dynamics>, which other readers pass over."""

from pathlib import Path

from tsod_lqr_ros.calibration.writers.changes import MOMENTS, Changes
from tsod_lqr_ros.calibration.writers.markup import Markup, words


def corrected_urdf(text: str, changes: Changes, _: Path) -> str:
    markup = Markup(text)
    links, joints = ({markup.get(tag, "name"): tag for tag in markup.root.all(kind)} for kind in ("link", "joint"))
    for link in changes.links:
        moments = " ".join(f'{name}="{words(link.inertia[at])}"' for name, at in sorted(MOMENTS.items()))
        parts = {
            "origin": [f'<origin xyz="{words(link.centre)}" rpy="0 0 0"/>'],
            "mass": [f'<mass value="{words(link.mass)}"/>'],
            "inertia": [f"<inertia {moments}/>"],
        }
        markup.put(links[link.name].all("inertial")[0], parts)
    for name, values in changes.joints.items():
        attributes = {key: words(value) for key, value in values.items()}
        if (dynamics := joints[name].first("dynamics")) is not None:
            markup.set(dynamics, attributes)
        else:  # urdfdom refuses a <dynamics> that has neither of its own attributes
            listed = " ".join(f'{key}="{value}"' for key, value in ({"damping": "0"} | attributes).items())
            markup.put(joints[name], {"dynamics": [f"<dynamics {listed}/>"]})
    return markup.edited()
