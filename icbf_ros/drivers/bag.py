"""A rosbag2, in MCAP or SQLite, or a ROS 1 bag, as a recording."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.geometry import pose_of, stamp_of, stds_of, wheels_of
from icbf_ros.drivers.inputs import all_inputs
from icbf_ros.drivers.localizer import Localizer
from icbf_ros.drivers.order import PAUSE, STEP
from icbf_ros.drivers.reader import InputReader
from icbf_ros.drivers.scans import LOST_UNKNOWN, TF_PATIENCE, ScanReader, occupancy_of, scan_readers
from icbf_ros.drivers.tf_odometry import TfOdometry
from icbf_ros.errors import IcbfError, one_line
from icbf_ros.events import LONGEST_GAP, Event, Recording, StartPose
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.runtime.clock import trusted_time
from icbf_ros.settings import Settings

if TYPE_CHECKING:
    from icbf_ros.drivers.storage import Bag

_ODOMETRY, _SCAN = "nav_msgs/msg/Odometry", "sensor_msgs/msg/LaserScan"
_CLOUD, _GRID = "sensor_msgs/msg/PointCloud2", "nav_msgs/msg/OccupancyGrid"
_POSES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped", _ODOMETRY)


class BagRecording(Recording):
    map: Occupancy | None = None  # its first, if a lidar has no map.yaml; later ones are events
    flaws: tuple[str, ...] = ()


def require_rosbags() -> None:
    try:
        importlib.import_module("rosbags.rosbag2.storage_mcap")
    except ImportError:
        raise IcbfError(
            "bags need the rosbags library, 0.11.6 on: pip install -U rosbags"
        ) from None


def read_bag(
    path: Path,
    settings: Settings,
    namespace: str | None = None,
    odom_topic: str | None = None,
    say: Callable[[str], None] = print,
) -> BagRecording:
    """Relative topics are looked for in `namespace`, or in the only one that has the sensors."""
    once = cache(say)
    with _opened(path, once) as bag:
        topics = _Topics(bag, settings, namespace, odom_topic, once)
    recording = BagRecording(bag.start, bag.end, _events(path, bag, topics))
    recording.map = topics.map
    recording.flaws = tuple(
        f"the recorder's clock stepped back by {size:.1f} s after {when:.1f} s, so later times are "
        "moved on by that; the nodes would start afresh there, so let NTP settle before they start"
        for when, size in bag.clock_steps[:3]
    )
    return recording


def first_scan(path: Path, topic: str, namespace: str | None) -> tuple[str, float]:
    """The topic of a bag's scans, which is the given one unless it has only another; and the
    `range_max` of the first.
    """
    with _opened(path, lambda _: None) as bag:
        topics = [name for name, kind in bag.types.items() if kind == _SCAN]
        inside = [name for name in topics if name.startswith(f"/{(namespace or '').strip('/')}")]
        named = [name for name in inside if name.endswith(f"/{topic.lstrip('/')}")]
        _, _, scan = next(bag.messages(set(named or inside)), ("", 0.0, None))
        bag.close()
    return inside[0] if len(inside) == 1 and not named else topic, scan.range_max if scan else 0.0


@contextmanager
def _opened(path: Path, say: Callable[[str], None]) -> Iterator["Bag"]:
    """It is closed only if something is wrong with it, and the error then names it."""
    require_rosbags()
    from icbf_ros.drivers.storage import Bag

    if not path.exists():
        raise IcbfError(f"{path}: no such bag")
    bag = None
    try:
        yield (bag := Bag(path, say))
    except IcbfError as error:
        if bag:
            bag.close()
        raise IcbfError(f"{path}: {error}") from None


class _Topics:
    """The topics of a bag that a site reads, and the events that their messages give."""

    def __init__(
        self,
        bag: "Bag",
        settings: Settings,
        namespace: str | None,
        odom_topic: str | None,
        say: Callable[[str], None],
    ) -> None:
        self._types, self._settings, self._say = bag.types, settings, say
        self._tree = FrameTree(settings.frames.map)
        inputs = all_inputs(settings) if settings.beacons_file or not settings.has_lidar else []
        self._prefix = self._namespace([spec.topic for spec in inputs], namespace)
        self._readers: dict[str, list[InputReader]] = {}
        for spec in inputs:
            reader = InputReader(spec, settings, self._tree)
            self._readers.setdefault(self._full(spec.topic), []).append(reader)
            bag.presets.setdefault(self._full(spec.topic), spec.preset)
        self._scans = self._find_scans()
        self._check_inputs()
        self._from_tf = TfOdometry(settings.frames)
        self._odometry = self._find_odometry(bag, odom_topic)
        self._start = self._full("initialpose")
        markers = any(spec.optical_position for spec in inputs)
        needs_tf = markers or self._scans or not self._odometry
        self._tf = [self._full("/tf"), self._full("/tf_static")] if needs_tf else []
        self._localizer = Localizer(settings, self._tree) if settings.follows else None
        self._pose = self._find_poses() if settings.follows else ""
        self._grid = self._find_map() if settings.needs_map and not settings.map_file else ""
        self.map = self._look_ahead(bag) if self._scans else None
        self._latest_map = self.map
        if self.map and self.map.has_lost_its_unknown:
            say(LOST_UNKNOWN)
        self.wanted = {*self._readers, self._odometry, self._start, *self._tf}
        self.wanted |= {*self._scans, self._pose, self._grid}

    def events(self, topic: str, message: Any, arrival: float) -> Iterator[Event | None]:
        if topic == self._odometry:
            yield Event(arrival, trusted_time(stamp_of(message), arrival), wheels_of(message))
        elif scans := self._scans.get(topic):
            yield scans.read(message, arrival)
            if scans.warning:
                self._say(scans.warning)
        elif topic == self._start:
            position, yaw = pose_of(message.pose.pose)
            pose = StartPose(position, yaw, stds_of(message.pose.covariance))
            yield Event(arrival, arrival, pose)
        elif topic == self._grid:
            yield self._new_map(message, arrival)
        elif topic in self._tf:
            self._tree.add(message.transforms, static=topic != self._tf[0])
            if not self._odometry and topic == self._tf[0]:
                yield self._from_tf.read(message.transforms, arrival)
            if self._localizer and topic == self._tf[0]:
                yield self._localizer.from_tf(message.transforms, arrival)
        if self._localizer and topic == self._pose:
            yield self._localizer.from_topic(message, arrival)
        for reader in self._readers.get(topic, ()):
            stamp, readings = reader.read(message, arrival)
            yield Event(arrival, stamp, readings)

    def note_absences(self) -> None:
        for topic, readers in self._readers.items():
            for advice in filter(None, (reader.absent_tag() for reader in readers)):
                self._say(f"{topic} {advice}")
        if self._localizer and not self._localizer.heard:
            where = f"on {self._pose} or in TF" if self._pose else "in TF"
            self._say(f"no localizer was heard {where}, so none was checked")

    def _look_ahead(self, bag: "Bag") -> Occupancy | None:
        """Read the lidar's mount and return the first map: either may follow the first scan."""
        moving, static = self._tf
        _, first, _ = next(bag.messages(set(self._scans)), ("", bag.start, None))
        early = takewhile(lambda row: row[1] < first + TF_PATIENCE, bag.messages({moving}))
        for topic, _, message in (*early, *bag.messages({static})):
            self._tree.add(message.transforms, static=topic == static)
        maps = (grid for _, _, grid in bag.messages({self._grid}))
        return next((occupancy_of(grid, self._settings.frames.map) for grid in maps), None)

    def _new_map(self, message: Any, arrival: float) -> Event | None:
        new, old = occupancy_of(message, self._settings.frames.map), self._latest_map
        self._latest_map = new
        return None if old and new.equals(old) else Event(arrival, arrival, new)

    def _namespace(self, wanted: list[str], given: str | None) -> str:
        if given is not None:
            return f"/{given.strip('/')}/".replace("//", "/")
        found = {t.removesuffix(w) for t in self._types for w in wanted if t.endswith(f"/{w}")}
        what = "beacons" if found else "scans"
        if self._settings.has_lidar and not found:
            lidar = next(iter(self._settings.all_lidars.values()))
            scans = self._of_type(f"sensor_msgs/msg/{lidar.type}")
            found = {t.removesuffix(lidar.topic) for t in scans if t.endswith(f"/{lidar.topic}")}
            # A robot's second lidar, such as on rear/scan, is not another robot.
            found = {space for space in found if f"{space}odom" in self._types} or found
        if len(found) > 1:
            raise IcbfError(f"{what} in {' and '.join(sorted(found))}; choose with --namespace")
        return found.pop() if found else "/"

    def _full(self, topic: str) -> str:
        """A namespaced Nav2 keeps TF in its namespace too."""
        inside = self._prefix + topic.lstrip("/")
        moved = topic in ("/tf", "/tf_static") and inside in self._types
        return inside if moved or not topic.startswith("/") else topic

    def _of_type(self, kind: str) -> list[str]:
        return sorted(name for name, found in self._types.items() if found == kind)

    def _check_inputs(self) -> None:
        present = sorted(self._readers.keys() & self._types.keys())
        if self._readers and not present:
            text = f"none of {', '.join(self._readers)} is in the bag"
            if not self._scans:
                raise IcbfError(f"{text}, which has {', '.join(self._types) or 'no messages'}")
            self._say(f"{text}, so no beacon is heard")
        for topic in present:
            found = self._types[topic]
            for wanted in {reader.input.type for reader in self._readers[topic]} - {found}:
                text = f"{topic} is {found} in the bag, but the input's `type` is {wanted}"
                if found.rpartition("/")[2] != wanted.rpartition("/")[2]:
                    raise IcbfError(text)
                self._say(f"{text}; the node will hear nothing until the two agree")

    def _find_scans(self) -> dict[str, ScanReader]:
        """One of several lidars may be missing."""
        found, lacks = {}, []
        for topic, reader in scan_readers(self._settings, self._tree, patience=0.0).items():
            kind, full = reader.lidar.type, self._full(topic)
            choices, other = self._of_type(f"sensor_msgs/msg/{kind}"), self._types.get(full, "")
            if full in choices:
                found[full] = reader
            elif other in (_SCAN, _CLOUD):
                lacks.append(f"no {kind} on {full}; set lidar.type: {other.rpartition('/')[2]}")
            else:
                advice = f"set lidar.topic to one of {', '.join(choices)}"
                lacks.append(f"no {kind} on {full}; {advice if choices else 'the bag has none'}")
        if lacks and not found:
            raise IcbfError(lacks[0])
        for lack in lacks:
            self._say(lack)
        return found

    def _find_map(self) -> str:
        """Robots in namespaces may share one."""
        topics = [self._full("map"), "/map"]
        if found := [topic for topic in topics if self._types.get(topic) == _GRID]:
            return found[0]
        raise IcbfError(
            f"the lidar needs a map: the site has no map.yaml, and the bag no {topics[0]}; "
            "to do without, set estimator.use_map: false"
        )

    def _find_poses(self) -> str:
        """Their topic, or none if they are only in TF."""
        topic = self._full(self._settings.barrier.pose_topic)
        if topic == self._tf[0]:
            return ""
        if (kind := self._types.get(topic, _ODOMETRY)) not in _POSES:
            raise IcbfError(f"barrier.pose_topic, {topic}, is {kind} in the bag, which is no pose")
        return topic

    def _find_odometry(self, bag: "Bag", given: str | None) -> str:
        """Its topic, or none. Then it is taken from TF, if it is there."""
        topic, choices = self._full("odom" if given is None else given), self._of_type(_ODOMETRY)
        if topic in choices:
            return topic
        text = f"no odometry on {topic}; " + (
            f"choose with --odom-topic from {', '.join(choices)}" if choices else "the bag has none"
        )
        if given is not None:
            raise IcbfError(text)
        early = takewhile(lambda row: row[1] < bag.start + 30, bag.messages({self._full("/tf")}))
        in_tf = any(self._from_tf.link_in(message.transforms) for _, _, message in early)
        self._say(f"no odometry on {topic}, so it is taken from TF" if in_tf else text)
        return ""


def _events(path: Path, bag: "Bag", topics: _Topics) -> Iterator[Event]:
    previous, shift = bag.start, 0.0
    try:
        for topic, arrival, message in bag.messages(topics.wanted):
            try:
                if arrival - previous > LONGEST_GAP:
                    raise IcbfError(f"over {LONGEST_GAP / 3600:g} hours without a message")
                shift += previous - arrival + PAUSE if arrival < previous - STEP else 0.0
                previous = arrival
                for event in filter(None, topics.events(topic, message, arrival)):
                    yield Event(event.arrival + shift, event.stamp + shift, event.content)
            except Exception as error:  # a message of another type has other fields
                raise IcbfError(f"cannot read {topic}: {one_line(error)}") from None
        topics.note_absences()
    except IcbfError as error:
        raise IcbfError(f"{path}: {error}") from None
    finally:
        bag.close()
