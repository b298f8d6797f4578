"""The one judge of what has been learnt. Only a policy that it has passed is flown, stored or resumed.

A policy is *passed* in a rehearsal, on every model that the robot may be. It is *proven* by the robot's measured cost,
which needs no model to be right, and is then what the controller goes back to. docs/derivations.md has the reasons.
"""

from collections import deque
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin.design import TwinPolicy
from tsod_lqr_ros.learning.twin.estimate import Candidate, Estimate
from tsod_lqr_ros.learning.twin.history import Data
from tsod_lqr_ros.learning.twin.rehearsal import Rehearsal

_WORSE = 4.0  # times a measured cost: more than chance gives
_LOST = 20.0  # times a cost: the robot is as good as lost, and it does not matter by how much
TRIAL = 15  # reviews
_MEMORY = 7  # trials
_OVERDUE = 0.5  # ticks by which a verdict may be late, for each row that it rests on
_FRICTION_SHARES, _DEAD_SHARES = (0.0, 0.5, 0.9), (0.0, 0.9)


class Verdict(NamedTuple):
    """Of one rehearsal."""

    fitted: Candidate
    winner: int  # 0 for the fitted policy, and then the rivals, of which the one in force comes first
    holds: bool  # whether the winner keeps the fitted twin from running away
    foreseen: float  # what the policy in force costs on that twin, per step


def verdict_on(fitted: Candidate, rivals: Sequence[tuple[TwinPolicy, Array]], rehearsal: Rehearsal) -> Verdict:
    """The fitted policy first gets its best shares of cancellation. Each rival comes with its load."""
    twin = fitted.estimate.twin
    variants = [
        fitted.policy.cancelling(friction, dead)
        for friction in _FRICTION_SHARES[: None if twin.friction.any() else 1]
        for dead in _DEAD_SHARES[: None if twin.dead_zone.any() else 1]
    ]
    policy = min(variants, key=lambda variant: rehearsal.cost(variant, twin.load))
    contenders = [(policy, twin.load), *rivals]
    costs = np.array([[rehearsal.cost(*each, model) for model in range(len(rehearsal.models))] for each in contenders])
    winner = winner_of(costs)
    holds = rehearsal.cost(*contenders[winner], laps=2) <= _LOST * costs[winner, 0] < np.inf
    return Verdict(fitted._replace(policy=policy), winner, bool(holds), float(costs[1, 0]))


def winner_of(costs: Array) -> int:
    """`costs` is (policies, models). Policy 1 is in force, and models 0 and 1 are the fitted and the cautious twin.

    A policy *loses* a model on which it costs 20 times the best on the fitted twin. It is out if it loses either twin,
    or more models than the policy in force. Of the rest, the least geometric mean wins. If none is left, it stays.
    """
    ceiling = _LOST * costs[:, 0].min()
    lost = costs > ceiling
    out = lost[:, :2].any(axis=1) | (lost.sum(axis=1) > lost[1].sum())
    risks = np.log(np.minimum(costs, ceiling) + 1e-300).sum(axis=1)
    return 1 if out.all() else int(np.where(out, np.inf, risks).argmin())


def is_steady(costs: Sequence[float]) -> bool:
    """Whether the costs of consecutive reviews span a whole trial, at whose end they are not running away."""
    return len(costs) >= TRIAL and costs[-1] <= _WORSE * median(list(costs)[-TRIAL:])


class Entry(NamedTuple):
    """How things stood at one moment."""

    latest: Estimate  # whether or not its policy has passed
    passed: Candidate  # in force
    load: Array


class Judge:
    """Keeps the one record of what has passed. It is told of each rehearsal's verdict, and of the measured cost.

    `passed` is in force. `proven` has been in force for a whole trial, and `proven_data` is all that was known by then.
    """

    def __init__(self, simulator: Candidate, data: Data) -> None:
        self.simulator = simulator  # its policy is the user's own choice, so it needs no pass
        self._excused = 0.0
        self.start_from(Entry(simulator.estimate, simulator, simulator.policy.load), data)

    def start_from(self, entry: Entry, data: Data) -> None:
        """Takes it as proven, with no trial."""
        self.proven = entry
        self.proven_data = data
        self.latest = entry.latest
        self.barren = False  # whether the latest estimate has no admissible sample
        self._holds = True
        self._moving = deque([entry], maxlen=2)
        self._put_in_force(entry.passed)
        self.forget_costs()

    def forget_costs(self) -> None:
        """The robot or the objective has changed, so no cost that was measured is a yardstick any more."""
        self.failures = 0  # in a row
        self._recent: deque[float] = deque(maxlen=TRIAL)
        self._peaks: deque[float] = deque(maxlen=_MEMORY)  # of the trials that proved a policy
        self._peak = 0.0  # of this trial
        self._age = 0  # of this trial, in reviews

    def redesign(self, design: Callable[[Candidate], Candidate], load: Array) -> None:
        """For another objective. If `design` raises, nothing changes."""
        distinct = {id(each): each for each in (self.passed, self.proven.passed, self.simulator)}
        designed = {key: design(each) for key, each in distinct.items()}
        present = Entry(self.latest, designed[id(self.passed)], load)
        proven = self.proven._replace(passed=designed[id(self.proven.passed)])
        self.simulator = designed[id(self.simulator)]
        self.start_from(present, self.proven_data)
        self.proven = proven

    def _put_in_force(self, candidate: Candidate) -> None:
        self.passed = candidate
        self._waiting: Candidate | None = None
        self._age = 0

    @property
    def rivals(self) -> list[Candidate]:
        """What a new policy must beat."""
        return [self.passed] if self.passed is self.simulator else [self.passed, self.simulator]

    @property
    def vouches(self) -> bool:
        """Whether the present may be stored. Otherwise only `proven` may."""
        return self._holds and is_steady(self._recent)

    @property
    def _usual(self) -> float:
        """The worst that proven policies have cost, shoves included. It is infinite while there is no yardstick."""
        return max(self._peaks, default=np.inf) + self._excused

    def excuse(self, cost: float) -> None:
        """The reference has moved, which costs this much whatever the policy."""
        self._excused = max(self._excused, cost)

    def hear(self, verdict: Verdict, lateness: float) -> None:
        """Takes in a fit that is `lateness` ticks late for each of its rows. Its winner waits for `promote`."""
        if self.passed is self.proven.passed and verdict.foreseen > _LOST * self._usual:
            return  # the twin is refuted, since the robot does well under a policy that would lose the twin
        self.latest = verdict.fitted.estimate
        self.barren = len(verdict.fitted.policy.gains) == 1
        self._holds = verdict.holds
        winner = (verdict.fitted, self.passed, self.simulator)[verdict.winner]
        # On a busy computer the robot has moved on, and a fit that could correct this one would be as late.
        passes = verdict.holds and not self.barren and lateness <= _OVERDUE
        self._waiting = winner if passes and winner is not self.passed else None

    def promote(self) -> bool:
        """Puts the last winner in force. False if there is none."""
        if self._waiting is None:
            return False
        self._put_in_force(self._waiting)
        return True

    def review(self, cost: float, still: bool, load: Array, data: Callable[[], Data]) -> bool:
        """Of the measured cost, once in each block of steps. True if the proven policy is put in force again.

        A `still` robot's cost is no yardstick for a moving one's.
        """
        usual = self._usual
        harmful = not still and not cost <= _WORSE * usual
        is_new = self.passed is not self.proven.passed
        self._excused *= 0.8
        self._recent.append(cost)
        self._age += 1
        if self._age <= 0:  # it is recovering from another policy's harm, which must not pass for usual
            return False
        self._peak = cost if self._age == 1 else max(self._peak, cost)
        if harmful and is_new:
            self._put_in_force(self.proven.passed)
            self._age = -TRIAL
            self.failures += 1
            return True
        if harmful:  # it is no safe place to come back to, until it has proved itself again
            self._peaks.clear()
        elif self._age >= TRIAL and self.vouches and (cost <= usual or not is_new):  # a slow fall is steady for long
            if is_new:
                self.failures = 0
            self.proven = Entry(self.latest, self.passed, load.copy())
            self.proven_data = data()
            self._age = 0
            if not still:
                self._peaks.append(self._peak)
        return False

    def note_motion(self, load: Array) -> None:
        """The robot has been seen to move in the last block."""
        self._moving.append(Entry(self.latest, self.passed, load.copy()))

    @property
    def last_moving(self) -> Entry:
        """From a block earlier, since the robot may have stopped within the last one in which it moved."""
        return self._moving[0]

    def retract(self) -> None:
        """The robot has stood still since `last_moving`, so the verdicts since then rest on rows that show nothing."""
        if self.latest is not self.last_moving.latest:
            self.latest = self.last_moving.latest
            self._holds = True
            self._waiting = None
        if self.passed is not self.last_moving.passed and self._age >= 0:  # not back to one that has just done harm
            self._put_in_force(self.last_moving.passed)
