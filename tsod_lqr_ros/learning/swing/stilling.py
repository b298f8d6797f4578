"""Brings a swinging robot to hang at rest, clear of its joints' ends."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.swing.model import SwingModel, at_rest

_DAMPING = 0.3  # the ratio that is asked of the passive joints' swing
_WEAKEST = 0.2  # rad of swing that a driven joint's size of motion is taken to cause, at least
_HOMING, _AGILITY = 0.35, 3.0  # times the swing's frequency: how fast the driven joints return, and change their speed
_STIFFEST = 4.0, 0.15  # the servo's bandwidth: at most that many times the swing's frequency, and over the period
_WAVES = 0.6  # of a driven joint's size, by which it may wave
PROBE = 2.5  # small swings for which the driven joints wave
_TONES, _WAVING = (0.7, 1.2, 2.3), 0.6  # times the swing's frequency, each with that share of a joint's fastest speed
_ROOM = 0.7  # of the way to its end, beyond which it brakes


class Stilling:
    """The driven joints yield to the effort b that the swing puts on them, which takes its energy at every pose.

        ṙ = −sat(C b) − ω₀ (r − rest) + a probe's waving

    They follow r, of shape (m,), through inverse dynamics and a stiff PD law, so that friction does not hold them.
    """

    def __init__(self, model: SwingModel, pose: Array, speed: Array) -> None:
        self._model = model
        self._theta = np.zeros(0)
        self.reference = np.array([pose, speed, 0 * pose])

    def _design(self, theta: Array) -> None:
        model, self._theta = self._model, theta
        driven, passive = model.driven, model.passive
        self._own, self._across = np.ix_(passive, passive), np.ix_(passive, driven)
        stiffness, _, inertia = model.slopes(at_rest(model.rest), theta)[:, 0]
        self._compliance = np.linalg.pinv(stiffness[self._own], 1e-4)
        lever = np.linalg.solve(inertia[self._own], inertia[self._across])
        coupling = lever - self._compliance @ stiffness[self._across]
        lent = coupling.T @ inertia[self._own] @ coupling
        least = _WEAKEST**2 * inertia[self._own].diagonal().min() * np.diag(model.size[driven] ** -2)
        self._admittance = 2 * _DAMPING / model.frequency * np.linalg.inv(lent + least)
        self._lightest = inertia[np.ix_(driven, driven)] - inertia[self._across].T @ lever
        self._bandwidth = min(_STIFFEST[0] * model.frequency, _STIFFEST[1] / model.period)
        self._leash = np.outer([1, self._bandwidth], model.effort / self._lightest.diagonal() / self._bandwidth**2)
        self._fastest = np.minimum(_WAVES * model.size * model.frequency, model.limits.speed / 2)[driven]

    def _needed(self, motion: Array, inertia: Array) -> Array:
        """The driven joints' efforts for their part of a motion, while the passive joints do what they will."""
        model = self._model
        efforts = model.smooth_efforts(motion[None], self._theta)[0]
        swings = np.linalg.solve(inertia[self._own], efforts[model.passive])
        return np.asarray(efforts[model.driven] - swings.dot(inertia[self._across]))

    def _swings_effort(self, pose: Array, speed: Array, inertia: Array) -> Array:
        """b: what would hold the driven joints still, beyond what would if the passive ones hung at rest."""
        model, passive = self._model, self._model.passive
        held = at_rest(pose)[0]
        held[1, passive] = np.linalg.solve(inertia[self._own], inertia[passive].dot(speed))
        hanging = at_rest(pose)
        hanging[0, 0, passive] = model.rest[passive]
        for _ in range(2):
            hanging[0, 0, passive] -= self._compliance.dot(model.efforts(hanging, self._theta)[0, passive])
        # Friction is odd in the speed, and drops out of this mean. It stores no energy that yielding could take.
        swinging = self._needed(held, inertia) + self._needed(held * [[1], [-1], [1]], inertia)
        return swinging / 2 - self._needed(hanging[0], inertia)

    def _waving(self, seconds: float) -> Array:
        """A speed that swells and fades, with other phases at each driven joint."""
        model = self._model
        swell = np.sin(np.pi * min(seconds / (PROBE * model.cycle), 1.0))
        phases = np.outer(_TONES, model.frequency * seconds * (1 + np.arange(len(model.driven)) / 7))
        return np.asarray(_WAVING * swell * self._fastest * np.sin(phases).sum(axis=0))

    def command(self, theta: Array, pose: Array, speed: Array, rest: Array, probed: float = 0.0) -> Array:
        """Once in each period. `rest` is where to hang, with whole turns added. A probe has had `probed` seconds."""
        if theta is not self._theta:
            self._design(theta)
        model, driven = self._model, self._model.driven
        motion, bandwidth = self.reference, self._bandwidth
        motion[:2] += model.period * motion[1:]
        measured = np.array([pose, speed])
        errors = (motion[:2] - measured)[:, driven].clip(-self._leash, self._leash)  # or a weak motor is left behind
        motion[:2] = measured
        motion[:2, driven] += errors
        inertia = model.bodies.inertia(pose, self._theta)
        yielding = self._waving(probed) - self._admittance.dot(self._swings_effort(pose, speed, inertia))
        yielding = yielding.clip(-self._fastest, self._fastest)
        homing = (_HOMING * model.frequency * (rest - motion[0])[driven]).clip(-self._fastest, self._fastest)
        wanted = _AGILITY * model.frequency * (yielding + homing - motion[1, driven])
        near_end = ((motion[0] - rest) * motion[1] > 0) & (model.room_taken(motion[0], motion[1]) > _ROOM)
        hardest = 1.5 * model.braking[driven]
        motion[2, driven] = np.where(
            near_end[driven], -np.sign(motion[1, driven]) * hardest, wanted.clip(-hardest, hardest)
        )
        feedback = self._lightest.dot(bandwidth**2 * errors[0] + 1.6 * bandwidth * errors[1])
        return np.asarray(self._needed(motion, inertia) + feedback)
