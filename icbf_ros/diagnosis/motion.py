"""The odometry against the beacons, and its twist against its own pose."""

import cmath
import math
from collections import deque

from icbf_ros.diagnosis.finding import Finding, either
from icbf_ros.diagnosis.handedness import mirror_evidence
from icbf_ros.diagnosis.rounds import Round
from icbf_ros.diagnosis.wheels import Comparison, Leg, moved_without_wheels
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.estimation.odometry import Travel
from icbf_ros.plane import wrap

_KEPT = 160  # legs
_MOVED = 0.03  # m and rad
_BLIND, _BENT = 1.2, 0.3  # s between rounds, and m rad driven in them
_POSE_VARIANCE = 0.05**2  # m^2; a twist may lag its pose
_LIKELY, _SETTLED = 4.5, 6.0  # nats for a mirror image, and against it
_EMPTY = "the odometry's twist is not filled in"


class MotionCheck:
    """It keeps only the legs in which something moved, so a finding outlasts the stop it causes."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._sensor = estimator, estimator.settings.sensor
        self._legs: deque[tuple[complex, float, float, Round]] = deque(maxlen=_KEPT)
        self._own: deque[Leg] = deque(maxlen=_KEPT)
        self._last: Round | None = None
        self._straight, self._turn, self._told = 0j, 0.0, 0.0  # since the last leg
        self._ever_moved = False
        turns = estimator.settings.robot.model != "double_integrator"
        self.handed = self._sensor.has_bearing or not turns  # whether that is no longer in doubt
        self._posed = -math.inf, 0j, 0.0  # the time, position and yaw of odometry's own pose
        self.pushed = False  # the robot moves, and its wheels say nothing of it

    def add(self, new: Round, *, stopped: bool) -> None:
        """`stopped` says that a fault holds the robot: its noise must not push the evidence out."""
        last, self._last = self._last, new
        estimator = self._estimator
        travel = last and estimator.motion.odometry.between(last.time, new.time)
        if not last or not travel or _shapeless(travel, new.time - last.time):
            self._legs.clear()
            return
        told = estimator.commands.between(last.time, new.time)
        if stopped and told and not _busy(told) and not _busy(travel):
            return
        self._straight += travel.straight
        self._turn += travel.turn
        self._told += told.distance if told else math.nan
        rolled = abs(self._straight) + abs(self._turn) > _MOVED
        if travel.distance + travel.turning > _MOVED:
            self._ever_moved, self.pushed = True, False
        if rolled or self._told > _MOVED or not self._legs or self._changed(new):
            self._legs.append((self._straight, self._turn, self._told, new))
            self._straight, self._turn, self._told = 0j, 0.0, 0.0

    def add_own(self, now: float) -> None:
        before, position, yaw = self._posed
        now = min(now, self._estimator.twists.latest)
        twist = self._estimator.twists.between(before, now)
        pose = self._estimator.motion.odometry.between(before, now)
        if twist and pose:
            position, yaw = position + pose.shift * cmath.rect(1, yaw), yaw + pose.turn
            if _busy(twist) or _busy(pose):
                self._own.append(Leg(twist.straight, twist.turn, position, _POSE_VARIANCE, yaw))
        self._posed = now, position, yaw

    def against_beacons(self, *, upset: bool) -> Finding | None:
        """`upset` says that the estimate has lately been in doubt, as a push would make it."""
        legs = [self._leg(*leg) for leg in self._legs]
        if upset and moved_without_wheels(legs[-12:]):
            self.pushed = True
        if self.pushed:
            empty = self._empty(legs)
            text = f"the robot moves, but {_EMPTY}: publish the speed and yaw rate in it"
            return Finding("odometry empty", text, grave=True) if empty else None
        if sum(not leg[3].fits and leg[3].telling for leg in self._legs) > len(legs) / 3:
            return None  # the beacons are no witness
        comparison = Comparison(legs, self._sensor.lever)
        causes, grave = comparison.causes(against_survey=not self._sensor.has_bearing)
        if causes:
            text = f"the odometry and the beacons draw different paths: {either(causes)}"
            return Finding("odometry path", text, grave)
        turned = Comparison(legs, 0j).mount() or comparison.mount()
        return self._turned(turned, legs) if turned else self._mirrored(legs)

    def against_pose(self) -> Finding | None:
        """Never grave, because the pose is what is used."""
        legs = list(self._own)
        comparison = Comparison(legs, 0j)
        causes = [_EMPTY] if moved_without_wheels(legs) else []
        causes = causes or comparison.causes(against_survey=False)[0]
        if not causes and abs(comparison.mount()) > math.pi - 0.3:
            causes = ["the odometry's speed has the wrong sign"]
        text = "the odometry's twist disagrees with its pose, which is used instead"
        return Finding("odometry twist", f"{text}: {either(causes)}") if causes else None

    def _mirrored(self, legs: list[Leg]) -> Finding | None:
        """An early warning, from bends too gentle to upset the estimate."""
        if self.handed:
            return None
        evidence = mirror_evidence(
            legs[-64:], self._estimator.settings, self._estimator.locator.shares
        )
        self.handed = evidence < -_SETTLED
        text = (
            "the survey looks mirrored against the odometry, and the first sharp turn will tell: "
            "either exchange x and y in beacons.csv; or the yaw rate has the wrong sign"
        )
        return Finding("odometry path", text) if evidence > _LIKELY else None

    def _empty(self, legs: list[Leg]) -> bool:
        """Whether it moved as it was told to. Without commands, whether it has never rolled."""
        if math.isnan(self._legs[-1][2]):
            return not self._ever_moved
        places = []
        for leg, (_, _, told, _) in zip(reversed(legs), reversed(self._legs), strict=True):
            if abs(leg.straight) + abs(leg.turn) > _MOVED:
                break
            places += [leg.position] * (told > _MOVED and cmath.isfinite(leg.position))
        return any(abs(place - places[0]) > 0.4 for place in places)

    def _turned(self, angle: float, legs: list[Leg]) -> Finding:
        """A sensor that looks back and a reversed speed are alike, but robots mostly go forward."""
        if abs(angle) > math.pi - 0.3 and sum(leg.straight.real for leg in legs) < 0:
            text = (
                "the robot drives against its odometry: either the odometry's speed has the wrong "
                "sign; or the sensor looks backwards: turn sensor.yaw by 3.14"
            )
            return Finding("odometry speed", text, grave=True)
        value = wrap(self._sensor.yaw + angle)
        text = f"the sensor is turned on its mount: set sensor.yaw: {value:.2f}"
        return Finding("mount", text, grave=True)

    def _leg(self, straight: complex, turn: float, _: float, solved: Round) -> Leg:
        fix = solved.fix
        if fix is None or fix.hessian.smallest < 1.0:
            return Leg(straight, turn, complex(math.nan), math.inf, math.nan)
        variance = 4 * fix.hessian.inverse(1.0).mean
        return Leg(
            straight, turn, fix.position, variance, fix.yaw if self._sensor.sees_yaw else math.nan
        )

    def _changed(self, new: Round) -> bool:
        """Whether two readings have changed by more than noise since the last leg."""
        sensor, old = self._sensor, {o.index: o for o in self._legs[-1][3].observations}
        pairs = [(o, old[o.index]) for o in new.observations if o.index in old]
        changed = sum(
            abs(a.range - b.range) > 2.5 * sensor.range_std
            or abs(wrap(a.bearing - b.bearing)) > 4 * sensor.bearing_std
            for a, b in pairs
        )
        return changed >= 2


def _shapeless(travel: Travel, elapsed: float) -> bool:
    """Whether it cannot be drawn as one arc: odometry had a gap, or the robot wound about blind."""
    return travel.guessed > 0.002 or (elapsed > _BLIND and travel.distance * travel.turning > _BENT)


def _busy(travel: Travel) -> bool:
    return travel.distance + travel.turning > _MOVED
