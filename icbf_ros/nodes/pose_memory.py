"""Saves the last good pose to `estimator.pose_file`, and starts from it next time."""

import math
from functools import partial
from pathlib import Path

from icbf_ros.errors import IcbfError
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.events import Event, RememberedPose
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.worker import Worker
from icbf_ros.plane import wrap
from icbf_ros.runtime.localization import Localization
from icbf_ros.site.pose_file import fingerprint, load_pose, save_pose

_PERIOD = 0.5  # s between writes while the robot moves; at rest there are none
_CHANGE = 0.05  # m or rad


class PoseMemory:
    def __init__(self, node: SiteNode, localization: Localization) -> None:
        self._node, self._localization = node, localization
        self._path = Path(node.settings.estimator.pose_file).expanduser()
        self._site = ""  # its fingerprint, once the map is known
        self._saved: tuple[float, RememberedPose | None] = -math.inf, None
        self._worker, self._recalled = Worker[None](), False
        if not node.settings.needs_map:
            self.set_map(None)

    def set_map(self, occupancy: Occupancy | None) -> None:
        self._site, self._saved = fingerprint(self._node.beacons, occupancy), (-math.inf, None)

    def recall(self, now: float) -> None:
        """Once, as soon as the map is known, unless the operator has been quicker."""
        if self._recalled or not self._site:
            return
        self._recalled = True
        try:
            pose = load_pose(self._path, self._site)
        except IcbfError as error:
            self._node.warn_once(f"{error}, so the robot starts without a saved pose")
        else:
            place = f"({pose.position.real:.2f}, {pose.position.imag:.2f})"
            self._node.inform(f"the saved pose is {place}; it is checked before it is used")
            self._localization.take(Event(now, now, pose))

    def note(self, estimate: Estimate) -> None:
        """A robot that drives gets further before it stands, so a pose ahead of it is saved."""
        try:
            self._worker.collect()
        except OSError as error:
            self._node.warn("pose file", f"{self._path} cannot be written: {error.strerror}", 60.0)
        (time, last), lidar = self._saved, self._localization.estimator.lidar
        good = estimate.state.sure and math.isfinite(estimate.yaw) and not estimate.fault
        good = good and (not self._node.settings.needs_map or bool(lidar and lidar.tracking))
        if not (good and self._recalled) or abs(estimate.time - time) < _PERIOD:
            return
        speed, robot = abs(estimate.velocity), self._node.settings.robot
        stop = self._node.settings.estimate_timeout + speed / robot.max_accel / 2
        further = estimate.velocity * (_PERIOD + stop) / 2
        stds = math.sqrt(estimate.covariance.largest) + abs(further) / 2, estimate.yaw_std
        fit = estimate.map_fit if estimate.map_fit > 0 else 0.0
        pose = RememberedPose(estimate.position + further, estimate.yaw, stds, fit)
        if not last or _change(last, pose) > _CHANGE:
            self._saved = estimate.time, pose
            self._worker.submit(partial(save_pose, self._path, pose, self._site))


def _change(old: RememberedPose, new: RememberedPose) -> float:
    shift, turn = abs(new.position - old.position), abs(wrap(new.yaw - old.yaw))
    return max(shift, turn, abs(new.stds[0] - old.stds[0]), abs(new.map_fit - old.map_fit) / 4)
