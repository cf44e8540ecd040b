"""The robot's TF tree, from `TFMessage`s heard live or read from a bag."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from transforms3d.quaternions import quat2mat

from icbf_ros.drivers.geometry import stamp_of
from icbf_ros.plane import Array

_KEPT = 100  # samples of each moving frame
_MOST_FRAMES = 20_000


class Placement(NamedTuple):
    """Where a frame is in another: its point p lies at `rotation @ p + origin`."""

    rotation: Array
    origin: Array
    stamp: float  # of the oldest moving link between the two; infinite if none moves

    @property
    def planar(self) -> tuple[complex, float]:
        """The position and the yaw."""
        return complex(*self.origin[:2]), math.atan2(self.rotation[1, 0], self.rotation[0, 0])


class FrameTree:
    """It leaves out the links from the map, which rest on our own estimate."""

    def __init__(self, map_frame: str) -> None:
        self._map = map_frame
        self._links: dict[str, tuple[str, deque[tuple[float, Any]]]] = {}

    def add(self, transforms: Iterable[Any], *, static: bool = False) -> None:
        for link in transforms:
            parent, child = link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")
            known = self._links.get(child)
            if parent == self._map or (not known and len(self._links) >= _MOST_FRAMES):
                continue
            if static or not known or known[0] != parent:
                known = self._links[child] = parent, deque(maxlen=_KEPT)
            known[1].append((math.inf if static else stamp_of(link), link.transform))

    def lineage(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        frames = [frame]
        while (link := self._links.get(frames[-1])) and link[0] not in frames:
            frames.append(link[0])
        return frames

    def place(self, frame: str, within: str, time: float | None = None) -> Placement | None:
        """By the samples nearest to `time`, or else the latest. None if TF does not join them."""
        ours, theirs = self.lineage(frame), self.lineage(within)
        shared = next((name for name in ours if name in theirs), None)
        if shared is None:
            return None
        up, down = (self._climb(line[: line.index(shared)], time) for line in (ours, theirs))
        back = down.rotation.T
        return Placement(
            back @ up.rotation, back @ (up.origin - down.origin), min(up.stamp, down.stamp)
        )

    def _climb(self, frames: list[str], time: float | None) -> Placement:
        rotation, origin, oldest = np.eye(3), np.zeros(3), math.inf
        for frame in frames:
            samples = self._links[frame][1]
            stamp, link = (
                samples[-1] if time is None else min(samples, key=lambda s: abs(s[0] - time))
            )
            q, shift = link.rotation, link.translation
            turn = quat2mat((q.w, q.x, q.y, q.z))
            rotation, origin = turn @ rotation, turn @ origin + (shift.x, shift.y, shift.z)
            oldest = min(oldest, stamp)
        return Placement(rotation, origin, oldest)
