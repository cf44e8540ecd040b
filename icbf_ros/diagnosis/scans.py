"""What is wrong with a lidar, its map, or the localizer that it checks."""

import math
from collections.abc import Iterator

import numpy as np

from icbf_ros.diagnosis.evidence import stands_out
from icbf_ros.diagnosis.finding import Finding
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.estimation.lidar.lidars import OLDEST
from icbf_ros.estimation.lidar.locator import LidarLocator, Status
from icbf_ros.estimation.lidar.preprocessing import ScanPreprocessor
from icbf_ros.plane import wrap
from icbf_ros.sensing.lidar.hessian import over_position
from icbf_ros.states import State

_LASTING = 2.0  # s, before a lack is worth a word
_PLENTY = 20.0  # times the threshold: a promise of the map that no clutter hides altogether
_OFFSET = 0.15  # s between two clocks
_CHANGED = 0.25  # of a scan
_LITTLE = 3.0  # patches
_SETTLED = 3.0  # m driven, after which a wrong lidar.yaw would have shown


class Scans:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._since: dict[str, float] = {}  # when each lack began
        self._turned = 0.0, 0.0  # an angle, and the distance driven when it was found

    def faults(self) -> Iterator[Finding]:
        """Those for which the robot must stop, though the estimate is sure."""
        follower, topic = self._estimator.follower, self._estimator.settings.barrier.pose_topic
        if follower and follower.pose is None:
            yield Finding("localizer", f"the localizer has given no pose on {topic}", grave=True)
        elif follower and follower.misled:
            text = (
                f"the localizer is {follower.shift:.2f} m and {follower.turn:.2f} rad from where "
                "the scans put the robot: give it an initial pose"
            )
            yield Finding("localizer", text, grave=True)

    def findings(self, estimate: Estimate) -> list[Finding]:
        lidar = self._estimator.lidar
        if not lidar:
            return []
        estimator, found = self._estimator, []
        unmapped = estimator.settings.needs_map and not estimator.lidar_map
        if self._lasts("no map", estimate.time, unmapped):
            text = "the lidar has no map: set map_file, or publish the map topic"
            found.append(Finding("no map", text))
        for name, scans in estimator.scans.each.items():
            own = *self._input(name, scans, estimate), *self._timing(scans, lidar)
            found += [_of_lidar(name, finding) for finding in own]
        return [*found, *self._fit(lidar, estimate)]

    def _input(self, name: str, scans: ScanPreprocessor, estimate: Estimate) -> Iterator[Finding]:
        now, settings, latest = estimate.time, scans.lidar, self._estimator.scans.latest
        silent = self._lasts(f"silent {name}", now, not scans.is_live(now))
        if scans.last.flaw:
            yield Finding("scan refused", f"the lidar's scan is refused: {scans.last.flaw}")
        elif scans.frozen:
            text = "the lidar's driver is frozen: it repeats one scan while the robot moves"
            yield Finding("scan frozen", text)
        elif silent and not scans.late:
            yield Finding("scan silent", f"no scan comes in on {settings.topic}: check the driver")
        if scans.range_max < 0.9 * (settings.max_range or 0.0):
            advice = f"set lidar.max_range: {scans.range_max:.3g}"
            text = f"the lidar's driver declares a shorter reach: {advice}"
            yield Finding("reach", text, of_the_setup=True)
        own = latest.get(name) if scans.is_live(now) else None
        began = self._since.get(f"covered {name}", math.inf) < math.inf
        blind = own and own.patches < _LITTLE and (began or self._should_see(scans, estimate))
        if self._lasts(f"covered {name}", now, bool(blind)):
            text = "the lidar sees none of the map's walls around it: it may be covered or tilted"
            yield Finding("covered", text)
        behind = max(each.time for each in latest.values()) - own.time if own else 0.0
        if self._lasts(f"behind {name}", now, behind > OLDEST):
            text = f"its stamps are {behind:.1f} s behind another lidar's, so it is left out"
            yield Finding("behind", f"{text}: synchronise the clocks")

    def _should_see(self, scans: ScanPreprocessor, estimate: Estimate) -> bool:
        """Whether the map has plenty in that lidar's view."""
        lidar_map, place = self._estimator.lidar_map, np.array([estimate.sensor_position])
        if not (lidar_map and estimate.state.sure and math.isfinite(estimate.yaw)):
            return False
        looks = np.exp(1j * np.array([estimate.yaw + scans.facing]))
        promised = over_position(lidar_map.pose_hessians(place, looks, scans.width)[0])
        return bool(promised.smallest > _PLENTY * self._estimator.settings.barrier.threshold)

    def _timing(self, scans: ScanPreprocessor, lidar: LidarLocator) -> Iterator[Finding]:
        """All of these are allowed for."""
        scan, (late, variance) = scans.last, lidar.latency
        behind = scans.clock.offset - scan.ahead - late
        if scans.clock.stuck:
            text = "the scans' stamps stand still, or are too coarse, so their arrival is used"
            yield Finding("scan stamps", f"{text}: mend the driver's clock")
        elif stands_out(behind, variance, _OFFSET):
            side = "behind" if behind > 0 else "ahead of"
            text = f"the scans' stamps are {abs(behind):.2f} s {side} the odometry's"
            text += ", which is allowed for: synchronise the clocks"
            if behind < 0 and not scan.ahead:
                text += f", or set lidar.latency: {scans.lidar.latency - behind:.2f}"
            yield Finding("scan clock", text)
        if scan.ray_time != scan.time_increment:
            text = f"the scans' time_increment is {scan.time_increment:g}, and is ignored"
            yield Finding("time_increment", f"{text}: it must be the seconds between two rays")

    def _fit(self, lidar: LidarLocator, estimate: Estimate) -> Iterator[Finding]:
        estimator, now, mount = self._estimator, estimate.time, self._estimator.scans.first.mount
        lost = self._lasts("lost", now, lidar.lost or estimate.state is State.WAITING)
        if lidar.status is Status.MIRRORED:
            flipped = str(not mount.flipped).lower()
            text = f"the scans are a mirror image of the map: set lidar.flipped: {flipped}"
            yield Finding("scan mirrored", text, of_the_setup=True)
        elif lost and lidar.status is Status.UNFITTED:
            text = (
                "the scans do not fit the map anywhere: check that it is this floor's, and its "
                "resolution; or give an initial pose, even the same one again"
            )
            yield Finding("unfitted", text)
        elif lost and lidar.lost:
            yield Finding(
                "lost", "the estimate is lost: the scans do not fit the map", symptom=True
            )
        if self._lasts("ambiguous", now, lidar.status is Status.AMBIGUOUS):
            text = "the pose is ambiguous: another place looks the same; give an initial pose"
            yield Finding("ambiguous", text, symptom=True)
        if self._lasts("changed", now, lidar.tracking and estimate.map_fit < _CHANGED):
            text = f"only {estimate.map_fit:.0%} of the scan lies on the map here"
            yield Finding("changed", f"{text}: if the building has changed, map it again")
        if lidar.sweep and lidar.sweep.stalled:
            yield Finding("stall", "the wheels spin: the scans show that the robot stands")
        driven = estimator.motion.odometry.driven
        if lidar.turned != self._turned[0]:
            self._turned = lidar.turned, driven
        if lidar.turned and abs(driven - self._turned[1]) < _SETTLED:
            yaw = wrap(mount.yaw + lidar.turned)
            text = (
                f"the scans fit at the initial pose only when turned by {lidar.turned:.2f} rad: "
                f"either it faced the wrong way; or set lidar.yaw: {yaw:.2f}"
            )
            yield Finding("scan turned", text, symptom=True)

    def _lasts(self, lack: str, now: float, holds: bool) -> bool:
        self._since[lack] = min(self._since.get(lack, math.inf), now) if holds else math.inf
        return now - self._since[lack] > _LASTING


def _of_lidar(name: str, finding: Finding) -> Finding:
    """In the words for one of several."""
    text = f"lidar {name}: {finding.text.replace('set lidar.', f'set lidars.{name}.')}"
    return finding._replace(key=f"{finding.key} {name}", text=text) if name else finding
