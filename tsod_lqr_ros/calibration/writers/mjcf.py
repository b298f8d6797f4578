"""A body that took its mass from its geoms gets an <inertial>. Included files become a part of the text."""

from pathlib import Path

from tsod_lqr_ros.calibration.writers.changes import MOMENTS, Changes
from tsod_lqr_ros.calibration.writers.markup import Markup, words
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.source import MAX_MODEL_BYTES
from tsod_lqr_ros.text import read_text

_DEEPEST = 16


def _flattened(text: str, folders: list[Path]) -> str:
    if len(folders) > _DEEPEST:
        raise TsodError(f"Its includes are nested more than {_DEEPEST} deep.")
    markup = Markup(text)
    for include in markup.root.descendants("include"):
        places = [folder / markup.get(include, "file") for folder in (folders[0], folders[-1])]
        file = next(filter(Path.is_file, places), places[0])
        inner = Markup(_flattened(read_text(file, MAX_MODEL_BYTES), [*folders, file.parent]))
        markup.replace(include, [inner.inside(inner.root).strip()])
    return markup.edited()


def corrected_mjcf(text: str, changes: Changes, path: Path) -> str:
    markup = Markup(_flattened(text, [path.parent]))
    bodies = [body for world in markup.root.all("worldbody") for body in world.descendants("body")]
    named = {markup.get(body, "name") or number: body for number, body in enumerate(bodies, 1)}
    joints = {markup.get(joint, "name"): joint for body in bodies for joint in body.descendants("joint")}
    for compiler in markup.root.all("compiler") if changes.links else ():
        if markup.get(compiler, "inertiafromgeom") == "true":  # which would overrule an <inertial>
            markup.set(compiler, {"inertiafromgeom": "auto"})
    for link in changes.links:
        moments = words([link.inertia[at] for at in MOMENTS.values()])
        inertial = f'<inertial pos="{words(link.centre)}" mass="{words(link.mass)}" fullinertia="{moments}"/>'
        markup.put(named[link.name or link.number], {"inertial": [inertial]})
    for name, values in changes.joints.items():
        markup.set(
            joints[name], {key.replace("friction", "frictionloss"): words(value) for key, value in values.items()}
        )
    return markup.edited()
