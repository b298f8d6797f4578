"""What to do about data that is not usable. Each advice is something that `identify` then takes."""

import numpy as np

from tsod_lqr_ros.arrays import Mask
from tsod_lqr_ros.identification.result import Identification
from tsod_lqr_ros.identification.twin.log import Log

EXCITE = "Record again with independent random excitation added to every command."


def missing_state(result: Identification, missing: Mask, noisy: Mask | None = None) -> list[str]:
    request, names = result.request, np.array(result.request.state)
    log = Log.of(result.data.transitions, result.dataset.period, np.zeros(len(request.command)))
    paired = np.isin(np.arange(len(names)), np.concatenate(log.at_most(20_000).joints()[0]))
    plain = [name for name in names[missing & ~paired].tolist() if "rate(" not in name and f"rate({name})" not in names]
    remedy = (
        f"If it is a velocity that nothing measures, try rate({plain[0]})."
        if plain
        else "It may be a spring or a current, which `identify --add-hidden` can add. Or the motion is too wide for "
        "a linear model: then record near one operating point."
    )
    said = [
        f"A state is missing: the change of {', '.join(names[missing])} depends on earlier states, in a way that no "
        f"delay explains. Add what is missing to the state. {remedy}"
    ]
    if noisy is not None and noisy.any():
        said.append(f"There is also sensor noise in {', '.join(names[noisy])}, which a filter may have smoothed.")
    return said
