"""The odometry against the beacons and the scans, and its twist against its own pose."""

import cmath
import math

from icbf_ros.diagnosis.evidence import either
from icbf_ros.diagnosis.finding import Finding
from icbf_ros.diagnosis.paths import Leg
from icbf_ros.diagnosis.wheels import WRONG_SIGN, Comparison
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.estimation.odometry import OdometryTrack, Travel
from icbf_ros.plane import Pose, wrap

_LEG = 0.25  # m, and twice that in rad
_FIRST_SCANNED = 0.06  # scans are sharp enough to show a wrong mount within the first half metre
_LONGEST = 5.0  # s, of a leg
_POSE_VARIANCE = 0.03**2  # m^2
_TURN, _CONTRARY, _AGREED = 0.1, 0.3, 2.0  # rad: one step, the proof, and the most that counts
_BACKWARDS = "the odometry's speed has the wrong sign"


class _Legs:
    """Cuts the motion into legs for a comparison. Only motion counts, so a stop ends no finding."""

    def __init__(
        self,
        comparison: Comparison,
        odometry: OdometryTrack,
        commands: OdometryTrack,
        leg: float = _LEG,
    ) -> None:
        self._leg = leg
        self._comparison, self._odometry, self._commands = comparison, odometry, commands
        self._last = -math.inf, 0j  # the end of the last leg

    def add(self, time: float, position: complex, variance: float, yaw: float) -> None:
        """Where the witness saw the sensor."""
        since, before = self._last
        travel, told = self._odometry.between(since, time), self._commands.between(since, time)
        if not travel or not _is_arc(travel, time - since) or not 0 < time - since < _LONGEST:
            self._comparison.interrupt()
            self._last = time, position
            return
        seen = abs(position - before) - 4 * math.sqrt(variance)
        if max(_extent(travel), _extent(told), seen) > self._leg:
            asked = (told.straight, told.turn) if told else (complex(math.nan), math.nan)
            leg = Leg(time - since, travel.straight, travel.turn, *asked, position, variance, yaw)
            self._comparison.add(leg)
            self._leg = min(1.05 * self._leg, _LEG)
            self._last = time, position


class _Handedness:
    """Whether the scans turn the way that odometry does. That shows before the robot drives off."""

    def __init__(self, odometry: OdometryTrack) -> None:
        self._odometry, self._last = odometry, (-math.inf, 0.0)
        self.agreed = 0.0  # rad that both have turned the same way, less those turned opposite ways

    def add(self, time: float, yaw: float) -> None:
        since, before = self._last
        travel = self._odometry.between(since, time)
        if not travel or time - since > _LONGEST or travel.turning > math.pi / 2:
            self._last = time, yaw
        elif abs(travel.turn) > _TURN:
            seen, self._last = wrap(yaw - before), (time, yaw)
            both = math.copysign(min(abs(seen), abs(travel.turn), 2 * _TURN), seen * travel.turn)
            self.agreed = max(-_AGREED, min(self.agreed + both, _AGREED))


def _is_arc(travel: Travel, elapsed: float) -> bool:
    """Whether it is drawn rightly as one: odometry had no gap, and the robot did not wind about."""
    miss = abs(travel.shift - travel.straight * cmath.rect(1, travel.turn / 2))
    return travel.guessed < 0.002 and (miss < _LEG / 3 or abs(travel.turn) > elapsed * math.tau / 2)


def _extent(travel: Travel | None) -> float:
    return max(travel.distance, abs(travel.turn) / 2) if travel else 0.0


class MotionCheck:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator, settings = estimator, estimator.settings
        self._sensor, motion = settings.sensor, estimator.motion
        mirrorable = not self._sensor.has_bearing  # bearings would show it by themselves
        self._beacons = Comparison(self._sensor.lever, settings, may_be_mirrored=mirrorable)
        self._own = Comparison(0j, settings, may_be_mirrored=False)
        self._by_beacons = _Legs(self._beacons, motion.odometry, motion.commands)
        self._by_pose = _Legs(self._own, estimator.twists, OdometryTrack(0.0))
        self._scans = Comparison(self._sensor.lever, settings, may_be_mirrored=False, fewest=3)
        self._by_scans = _Legs(self._scans, motion.odometry, motion.commands, _FIRST_SCANNED)
        self._handedness = _Handedness(motion.odometry)
        self._posed = -math.inf, 0j, 0.0  # the time, position and yaw of odometry's own pose

    def add_fix(self, time: float, position: complex, variance: float, yaw: float) -> None:
        self._by_beacons.add(time, position, variance, yaw if self._sensor.sees_yaw else math.nan)

    def add_match(self, time: float, pose: Pose, variance: float) -> None:
        self._by_scans.add(time, pose[0], variance, pose[1])
        self._handedness.add(time, pose[1])

    def add_own(self, now: float) -> None:
        before, position, yaw = self._posed
        now = min(now, self._estimator.twists.latest)
        if now > before:
            if pose := self._estimator.motion.odometry.between(before, now):
                position, yaw = position + pose.shift * cmath.rect(1, yaw), yaw + pose.turn
            self._by_pose.add(now, position, _POSE_VARIANCE, yaw)
            self._posed = now, position, yaw

    def against_beacons(self) -> Finding | None:
        return _against(self._beacons, "beacons", "sensor", self._sensor.yaw)

    def against_scans(self) -> Finding | None:
        mount = self._estimator.scans.first.mount
        found = _against(self._scans, "scans", "lidar", mount.yaw)
        if (found and found.grave) or self._handedness.agreed > -_CONTRARY:
            return found
        # In a symmetrical room, mirrored scans fit the map.
        text = (
            "the scans and the odometry turn opposite ways: either the scans are a mirror image, "
            f"so set lidar.flipped: {str(not mount.flipped).lower()}; or {WRONG_SIGN}"
        )
        return Finding("turning", text, grave=True, of_the_setup=True)

    def against_pose(self) -> Finding | None:
        """Never grave, because the pose is what is used."""
        causes = self._own.causes
        if not causes and not _reversed(self._own.mount()):
            return None
        cause = either(causes) if causes else _BACKWARDS
        text = f"the odometry's twist disagrees with its pose, which is used instead: {cause}"
        return Finding("odometry twist", text, of_the_setup=True)


def _against(comparison: Comparison, witness: str, sensor: str, yaw: float) -> Finding | None:
    """`yaw` is the sensor's on the robot, as it is set."""
    causes, angle = comparison.causes, comparison.mount()
    if causes and (causes[0].gross or not angle):
        text = f"the odometry and the {witness} draw different paths: {either(causes)}"
        key, _, _, gross = causes[0]
        lasting = key != "empty"  # a driver can fail for a while
        return Finding(f"odometry {key}", text, grave=gross, of_the_setup=lasting)
    if not angle:
        return None
    text = f"the {sensor} is turned on its mount: set {sensor}.yaw: {wrap(yaw + angle):.2f}"
    # A sensor that looks back and a reversed speed are alike, but robots mostly go forward.
    if _reversed(angle) and not comparison.forwards:
        text = f"either {_BACKWARDS}; or {text}"
    return Finding("mount", text, grave=True, of_the_setup=True)


def _reversed(angle: float) -> bool:
    return abs(angle) > math.pi - 0.3
