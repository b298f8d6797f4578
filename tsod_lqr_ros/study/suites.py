"""The built-in studies."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.catalogue import PAPER, PAPER_GAP, STANDARD
from tsod_lqr_ros.plants.linear import LinearPlant, relative_errors
from tsod_lqr_ros.study import robots
from tsod_lqr_ros.study.scenario import PlantMaker, Scenario

_PAPER_SIMULATOR = PAPER.shifted(PAPER_GAP)
_FRICTION = 0.2  # share of each state that the robot loses in a step, and its simulator does not


def _given(plant: Plant, *simulators: Plant) -> PlantMaker:
    return lambda _: (plant, list(simulators))


def _cartpole(*physics: float, friction: float = 0.0) -> Scenario:
    plant = CartPole(*physics, friction=friction).linearised()
    name = "cart-pole {:g} kg".format(*physics) + (", friction" if friction else "")
    return Scenario(name, _given(plant, CartPole().linearised()), r=0.1)


def table() -> list[Scenario]:
    """Six fixed pairs of plant and simulator."""
    laplacian = STANDARD["laplacian"]
    sluggish = LinearPlant(laplacian.a - 0.06 * np.eye(3), 1.5 * laplacian.b)
    return [
        Scenario("paper", _given(PAPER, _PAPER_SIMULATOR)),
        Scenario("paper, five times the gap", _given(PAPER, PAPER.shifted(5 * PAPER_GAP))),
        Scenario("laplacian", _given(laplacian, sluggish), q=10.0),
        _cartpole(1.0, 0.1, 0.5),
        _cartpole(1.3, 0.15, 0.6),
        _cartpole(2.2, 0.2, 0.8),
    ]


def _mismatched(plant: LinearPlant, simulator_noise: float, friction: float) -> PlantMaker:
    def make(rng: np.random.Generator) -> tuple[Plant, list[Plant]]:
        wrong = plant.scaled(relative_errors((plant.n, plant.n + plant.m), 0.3, 0.5, rng))
        robot = LinearPlant((1 - friction) * plant.a, plant.b)
        return robot, [LinearPlant(wrong.a, wrong.b, simulator_noise)]

    return make


def standard() -> list[Scenario]:
    """Each entry of the simulator's [A − I, B] is 30 to 50 % off, anew for every seed."""
    cases = {
        "": (1.0, 0.0),
        ", noiseless simulator": (0.0, 0.0),
        ", noisier robot": (0.2, 0.0),
        ", friction": (1.0, _FRICTION),
    }
    scenarios = [
        Scenario(name + suffix, _mismatched(plant, *case), offline_spread=1.0)
        for suffix, case in cases.items()
        for name, plant in STANDARD.items()
    ]
    return [*scenarios, _cartpole(1.3, 0.15, 0.6, friction=3.0)]


def sensor_noise() -> list[Scenario]:
    """The 1.3 kg cart-pole, seen through noise three times the process noise."""
    noisy = replace(_cartpole(1.3, 0.15, 0.6), steps=4000, sensor_std=0.006)
    return [
        replace(noisy, name="measurement_std given", options={"measurement_std": 0.006}),
        replace(noisy, name="measurement_std not given", methods=("calibrated",)),
    ]


def _with_reversed(make: PlantMaker) -> PlantMaker:
    def both(rng: np.random.Generator) -> tuple[Plant, list[Plant]]:
        plant, (good,) = make(rng)
        a, b = good.model()
        return plant, [good, LinearPlant(a, -b, good.noise_std)]

    return both


def bad_source() -> list[Scenario]:
    """The table's pairs, with a second source whose B has the wrong sign."""
    scenarios = []
    for good in table():
        good = replace(good, methods=("calibrated",))
        with_bad = replace(good, name=f"{good.name}, bad source second", make=_with_reversed(good.make))
        scenarios += [good, with_bad, replace(with_bad, name=f"{good.name}, bad source first", reverse=True)]
    return scenarios


def baselines() -> list[Scenario]:
    """Every method on two of the table's pairs."""
    methods = ("calibrated", "fixed", "dither", "paper", "estimate-only", "no-offline")
    return [replace(scenario, methods=methods) for scenario in table()[1:3]]


_PAPER_SETTING = Scenario("", _given(PAPER, _PAPER_SIMULATOR), tsac=True, m_delta=0.15)


def figure_1() -> list[Scenario]:
    """The paper's Figure 1, with its β and with a tenth of it."""
    methods = ("paper", "estimate-only", "no-offline")
    return [
        replace(_PAPER_SETTING, name="literal β", methods=methods),
        replace(_PAPER_SETTING, name="0.1 β", methods=(*(f"{m}@0.1" for m in methods), "calibrated")),
    ]


def figure_2() -> list[Scenario]:
    """The paper's Figure 2: more offline data."""
    return [
        replace(_PAPER_SETTING, name=f"S = {steps}", offline_steps=steps, methods=("paper", "paper@0.1"))
        for steps in (1500, 2500, 5000)
    ]


def _several(count: int) -> PlantMaker:
    return lambda rng: (PAPER, [PAPER.within_bound(0.15, rng) for _ in range(count)])


def several_sources() -> list[Scenario]:
    """The paper's extension: simulators drawn within M_δ = 0.15, 1500 steps from each."""
    methods = ("paper", "paper@0.1", "calibrated", "fixed")
    return [
        replace(_PAPER_SETTING, name=f"N = {count}", make=_several(count), offline_steps=1500, methods=methods)
        for count in (1, 2, 4)
    ]


def physics() -> list[Scenario]:
    """Nonlinear robots, seeded from MuJoCo."""
    from tsod_lqr_ros.study.physics import scenarios

    return scenarios()


def hardware() -> list[Scenario]:
    """MuJoCo robots with encoders, friction, lag and late commands."""
    from tsod_lqr_ros.study.hardware import USUAL, scenarios

    return scenarios(robots.familiar(), USUAL)


def harsh() -> list[Scenario]:
    """The same robots with slow drives and buses, and with flaws that the twin has no term for."""
    from tsod_lqr_ros.study.hardware import HARSH, scenarios

    return scenarios(robots.familiar(), HARSH)


def cheap_effort() -> list[Scenario]:
    """The same robots with R at a twentieth, which leaves the fixed gain little margin."""
    from tsod_lqr_ros.study.hardware import scenarios

    return scenarios(robots.familiar(), ("all", "slow"), 1 / 20)


def unseen() -> list[Scenario]:
    """Robots that the method was not tuned on, with all the usual flaws and with the harsh ones."""
    from tsod_lqr_ros.study.hardware import HARSH, scenarios

    return scenarios(robots.unseen(), ("all", *HARSH))


SUITES: dict[str, Callable[[], list[Scenario]]] = {
    "table": table,
    "standard": standard,
    "sensor-noise": sensor_noise,
    "bad-source": bad_source,
    "baselines": baselines,
    "figure-1": figure_1,
    "figure-2": figure_2,
    "several-sources": several_sources,
    "physics": physics,
    "hardware": hardware,
    "harsh": harsh,
    "cheap-effort": cheap_effort,
    "unseen": unseen,
}
