"""A rosbag2, in MCAP or SQLite, or a ROS 1 bag, as a recording."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.geometry import pose_of, stds_of, wheels_of
from icbf_ros.drivers.inputs import all_inputs
from icbf_ros.drivers.reader import InputReader
from icbf_ros.drivers.stamps import stamp_of, trusted_time
from icbf_ros.errors import IcbfError
from icbf_ros.events import LONGEST_GAP, Event, Recording, StartPose
from icbf_ros.settings import Settings

_ODOMETRY = "nav_msgs/msg/Odometry"
_SAMPLES = 5  # messages that a definition from outside the bag must fit


def read_bag(
    path: Path,
    settings: Settings,
    namespace: str | None = None,
    odom_topic: str | None = None,
    say: Callable[[str], None] = print,
) -> Recording:
    """Relative topics are looked for in `namespace`, or in the only one that has beacons."""
    bag = _open(path)
    try:
        topics = _Topics(bag, settings, namespace, odom_topic, say)
    except IcbfError as error:
        bag.close()
        raise IcbfError(f"{path}: {error}") from None
    return Recording(bag.start_time * 1e-9, bag.end_time * 1e-9, _events(path, bag, topics))


def _open(path: Path) -> Any:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise IcbfError("--bag needs the rosbags library: pip install rosbags") from None
    if not path.exists():
        raise IcbfError(f"{path}: no such bag")
    try:
        bag = AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE))
        bag.open()
    except Exception as error:  # rosbags lets through the errors of each storage library
        raise IcbfError(f"{path}: not a readable rosbag2: {_one_line(error)}") from None
    return bag


class _Topics:
    """The topics of a bag that a site reads, and the events that their messages give."""

    def __init__(
        self,
        bag: Any,
        settings: Settings,
        namespace: str | None,
        odom_topic: str | None,
        say: Callable[[str], None],
    ) -> None:
        self._types = {c.topic: c.msgtype for c in bag.connections if c.msgcount}
        self._tree, self._say = FrameTree(settings.frames.map), say
        inputs = all_inputs(settings)
        self._prefix = self._namespace([spec.topic for spec in inputs], namespace)
        self.readers: dict[str, list[InputReader]] = {}
        for spec in inputs:
            reader = InputReader(spec, settings, self._tree)
            self.readers.setdefault(self._full(spec.topic), []).append(reader)
        self._check_inputs()
        self._odometry, self._start = self._find_odometry(odom_topic), self._full("initialpose")
        markers = any(spec.optical_position for spec in inputs)
        self._tf = [self._full("/tf"), self._full("/tf_static")] if markers else []
        self.wanted = {*self.readers, self._odometry, self._start, *self._tf}

    def events(self, topic: str, message: Any, arrival: float) -> Iterator[Event]:
        if topic == self._odometry:
            yield Event(arrival, trusted_time(stamp_of(message), arrival), wheels_of(message))
        elif topic == self._start:
            position, yaw = pose_of(message.pose.pose)
            pose = StartPose(position, yaw, stds_of(message.pose.covariance))
            yield Event(arrival, arrival, pose)
        elif topic in self._tf:
            self._tree.add(message.transforms, static=topic != self._tf[0])
        for reader in self.readers.get(topic, ()):
            stamp, readings = reader.read(message, arrival)
            yield Event(arrival, stamp, readings)

    def note_absent_tags(self) -> None:
        for topic, readers in self.readers.items():
            for advice in filter(None, (reader.absent_tag() for reader in readers)):
                self._say(f"{topic} {advice}")

    def _namespace(self, wanted: list[str], given: str | None) -> str:
        if given is not None:
            return f"/{given.strip('/')}/".replace("//", "/")
        found = {t.removesuffix(w) for t in self._types for w in wanted if t.endswith(f"/{w}")}
        if len(found) > 1:
            raise IcbfError(f"beacons in {' and '.join(sorted(found))}; choose with --namespace")
        return found.pop() if found else "/"

    def _full(self, topic: str) -> str:
        """A namespaced Nav2 keeps TF in its namespace too."""
        inside = self._prefix + topic.lstrip("/")
        moved = topic in ("/tf", "/tf_static") and inside in self._types
        return inside if moved or not topic.startswith("/") else topic

    def _check_inputs(self) -> None:
        present = sorted(self.readers.keys() & self._types.keys())
        if not present:
            raise IcbfError(
                f"none of {', '.join(self.readers)} is in the bag, "
                f"which has {', '.join(self._types) or 'no messages'}"
            )
        for topic in present:
            found = self._types[topic]
            for wanted in {reader.input.type for reader in self.readers[topic]} - {found}:
                text = f"{topic} is {found} in the bag, but the input's `type` is {wanted}"
                if found.rpartition("/")[2] != wanted.rpartition("/")[2]:
                    raise IcbfError(text)
                self._say(f"{text}; the node will hear nothing until the two agree")

    def _find_odometry(self, given: str | None) -> str:
        """Its topic, or none."""
        topic = self._full("odom" if given is None else given)
        choices = sorted(name for name, kind in self._types.items() if kind == _ODOMETRY)
        if topic in choices:
            return topic
        text = f"no odometry on {topic}; " + (
            f"choose with --odom-topic from {', '.join(choices)}" if choices else "the bag has none"
        )
        if given is not None:
            raise IcbfError(text)
        self._say(text)
        return ""


def _events(path: Path, bag: Any, topics: _Topics) -> Iterator[Event]:
    connections = [c for c in bag.connections if c.topic in topics.wanted and c.msgcount]
    topic, previous, decoders = "", bag.start_time * 1e-9, {}
    try:
        for connection in connections:
            topic = connection.topic
            decoders[connection.id] = _decoder(bag, connection, topics.readers.get(topic, []))
        for connection, nanoseconds, data in bag.messages(connections):
            topic, arrival = connection.topic, nanoseconds * 1e-9
            if arrival - previous > LONGEST_GAP:
                raise IcbfError(f"over {LONGEST_GAP / 3600:g} hours without a message")
            previous = arrival
            yield from topics.events(topic, decoders[connection.id](data), arrival)
        topics.note_absent_tags()
    except Exception as error:
        raise IcbfError(f"{path}: cannot read {topic or 'it'}: {_one_line(error)}") from None
    finally:
        bag.close()


def _decoder(bag: Any, connection: Any, readers: list[InputReader]) -> Callable[[bytes], Any]:
    from icbf_ros.drivers.layouts import find_typestore

    kind = connection.msgtype
    if getattr(connection.msgdef, "data", connection.msgdef):  # bare text in older rosbags
        return partial(bag.deserialize, typ=kind)
    samples = [data for _, _, data in islice(bag.messages([connection]), _SAMPLES)]
    store = find_typestore(kind, samples, readers[0].input.preset if readers else "")
    return partial(store.deserialize_cdr, typename=kind)


def _one_line(error: Exception) -> str:
    return " ".join(f"{error}".split())[:300] or type(error).__name__
