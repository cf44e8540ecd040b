"""Readings from any driver's message, as `inputs.NAME` describes it.

Only attributes are read, so the same code serves rclpy's messages and those of a bag.
"""

import math
import re
from functools import lru_cache
from typing import Any

from icbf_ros.drivers.camera import Camera
from icbf_ros.drivers.cloud import read_scan
from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.geometry import stamp_of
from icbf_ros.drivers.inputs import PRESETS
from icbf_ros.errors import IcbfError
from icbf_ros.runtime.clock import FUTURE, trusted_time
from icbf_ros.sensing.beacons.model import Reading, canonical_id
from icbf_ros.settings import Input, Settings

_TAG_MEMORY = 2.0  # s for which another tag counts as sharing the topic
_Row = tuple[str, float, float]


class InputReader:
    """Reads the messages of one input, and drops frames that its driver sends again."""

    def __init__(self, described: Input, settings: Settings, tree: FrameTree) -> None:
        self.input = described
        self.foreign_stamps = 0
        self.repeats = 0
        self._tags: dict[str, float] = {}  # those heard of late, and when
        self._found_ours = False
        self._camera = Camera(described.axes, settings, tree)
        self._last_stamp = 0.0
        self._last_readings: list[Reading] = []

    def read(self, message: Any, arrival: float) -> tuple[float, list[Reading]]:
        """The time of the readings, and the readings."""
        spec = self.input
        try:
            stamp, rows = self._rows(message, arrival)
        except (AttributeError, IndexError, TypeError, ValueError) as error:
            raise IcbfError(
                f"the input on {spec.topic} does not fit its messages: {error}"
            ) from None
        readings = [
            Reading(
                id=spec.fixed_id or name,
                range=_real(distance * spec.scale),
                bearing=_real(bearing * spec.bearing_scale),
            )
            for name, distance, bearing in rows
        ]
        stamp = stamp if spec.use_stamp else 0.0
        time = trusted_time(stamp, arrival)
        if not readings:
            return time, []
        if stamp and abs(time - stamp) > FUTURE:
            self.foreign_stamps += 1
        # A real frame of several noisy ranges does not repeat to the last bit; a frozen one does.
        may_freeze = spec.drop_repeats and len(readings) > 2
        same_stamp = stamp and stamp == self._last_stamp
        if (may_freeze or same_stamp) and readings == self._last_readings:
            self.repeats += 1
            return time, []
        self._last_stamp, self._last_readings = stamp, readings
        return time, readings

    def absent_tag(self) -> str:
        """The end of a sentence about the topic, if only other tags have been heard on it."""
        if self._found_ours or not self._tags:
            return ""
        return f"carries no tag {self.input.tag}, only {' and '.join(sorted(self._tags))}"

    def _rows(self, message: Any, arrival: float) -> tuple[float, list[_Row]]:
        """The stamp, or 0, and the id, range and bearing of each reading that is taken."""
        spec, stamp, rows = self.input, stamp_of(message), []
        if spec.type == PRESETS["scan"]["type"]:
            return stamp, read_scan(message, spec.id, spec.range, spec.bearing)
        for item in _items(message, spec.list):
            if not self._is_ours(item, arrival) or (spec.valid and not item.get(spec.valid)):
                continue
            name = self._id(item)
            if name is not None:
                stamp = stamp_of(item.headed)
                distance, bearing = self._values(item, trusted_time(stamp, arrival))
                rows.append((name, distance, bearing))
        return stamp, rows

    def _is_ours(self, item: "_Item", arrival: float) -> bool:
        """Whether the reading is of our tag. Two tags' ranges would give a place between them."""
        spec = self.input
        # Some forks of a driver leave the preset's field out.
        if not spec.tag and not hasattr(item.message, "".join(_parts(spec.tag_field)[:1])):
            return True
        tag = canonical_id(str(item.of_message(spec.tag_field)))
        self._tags = {t: at for t, at in self._tags.items() if abs(arrival - at) < _TAG_MEMORY}
        self._tags[tag] = arrival
        if not spec.tag and len(self._tags) > 1:
            raise IcbfError(
                f"{spec.topic} carries the tags {' and '.join(sorted(self._tags))}; "
                "set the input's `tag` to this robot's"
            )
        ours = not spec.tag or tag == canonical_id(spec.tag)
        self._found_ours |= ours
        return ours

    def _id(self, item: "_Item") -> str | None:
        """None if the item is no reading at all."""
        spec = self.input
        name = str(item.get(spec.id)) if spec.id_pattern or not spec.fixed_id else ""
        if not spec.id_pattern:
            return name
        match = re.fullmatch(spec.id_pattern, name)
        return match[match.lastindex or 0] if match else None

    def _values(self, item: "_Item", time: float) -> tuple[float, float]:
        spec, reading = self.input, item.reading
        if spec.optical_position:
            frame = item.headed.header.frame_id if hasattr(item.headed, "header") else ""
            return self._camera.sight(item.get(spec.optical_position), frame, time, spec.scale)
        distance = float(item.get(spec.range)) if spec.range else math.nan
        if spec.type == PRESETS["range"]["type"] and reading.min_range < reading.max_range:
            distance = distance if reading.min_range <= distance <= reading.max_range else math.nan
        return distance, float(item.get(spec.bearing)) if spec.bearing else math.nan


class _Item:
    """One reading, in its place in a message."""

    def __init__(self, message: Any, reading: Any, index: int, count: int) -> None:
        self.message, self.reading, self._index, self._count = message, reading, index, count
        # What holds its stamp and frame: each transform in TF has a header of its own.
        own = hasattr(reading, "header") and not hasattr(message, "header")
        self.headed = reading if own else message

    def get(self, path: str) -> Any:
        """A field of the reading, or failing that of the message. With `#`, always the latter."""
        parts = _parts(path)
        if parts == ("#",):
            return self._index
        outside = "#" in parts or (
            parts and not hasattr(self.reading, parts[0]) and hasattr(self.message, parts[0])
        )
        return self._follow(self.message if outside else self.reading, parts)

    def of_message(self, path: str) -> Any:
        return self._follow(self.message, _parts(path))

    def _follow(self, value: Any, parts: tuple[str, ...]) -> Any:
        for part in parts:
            if part != "#":
                value = value[int(part)] if part.isdigit() else getattr(value, part)
            elif len(value) == self._count:
                value = value[self._index]
            else:
                raise ValueError(f"{parts[0]} has {len(value)} entries for {self._count} readings")
        return value


def _items(message: Any, path: str) -> list[_Item]:
    whole = _Item(message, reading=message, index=0, count=1)
    if not path:
        return [whole]
    readings = whole.of_message(path)
    return [_Item(message, each, index, len(readings)) for index, each in enumerate(readings)]


@lru_cache(maxsize=256)
def _parts(path: str) -> tuple[str, ...]:
    return tuple(filter(None, path.replace("[", ".").replace("]", "").split(".")))


def _real(value: float) -> float:
    """Every NaN as the one object, so that equal frames compare equal."""
    return math.nan if math.isnan(value) else value
