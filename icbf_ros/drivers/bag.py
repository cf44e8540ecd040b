"""A rosbag2, in MCAP or SQLite, as a recording."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from icbf_ros.drivers.geometry import pose_of, stds_of, twist_of
from icbf_ros.drivers.inputs import InputReader, all_inputs, stamp_of, trusted_time
from icbf_ros.errors import IcbfError
from icbf_ros.events import LONGEST_GAP, Event, Recording, StartPose, Wheels
from icbf_ros.settings import Settings


def read_bag(path: Path, settings: Settings, namespace: str | None = None) -> Recording:
    """Relative topics are looked for in `namespace`, or in the only one that has beacons."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise IcbfError("--bag needs the rosbags library: pip install rosbags") from None
    if not path.exists():
        raise IcbfError(f"{path}: no such bag")
    try:
        # Humble's bags do not carry their message definitions; later ones do.
        bag = AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE))
        bag.open()
    except Exception as error:  # rosbags lets through the errors of each storage library
        raise IcbfError(f"{path}: not a readable rosbag2: {_one_line(error)}") from None
    inputs = all_inputs(settings)
    prefix = _namespace(path, [spec.topic for spec in inputs], list(bag.topics), namespace)
    readers: dict[str, list[InputReader]] = {}
    for spec in inputs:
        topic = spec.topic if spec.topic.startswith("/") else prefix + spec.topic
        readers.setdefault(topic, []).append(InputReader(spec))
    if not readers.keys() & bag.topics.keys():
        raise IcbfError(
            f"{path}: none of {', '.join(readers)} is in the bag, which has {', '.join(bag.topics)}"
        )
    events = _events(path, bag, readers, prefix)
    return Recording(bag.start_time * 1e-9, bag.end_time * 1e-9, events)


def _namespace(path: Path, wanted: list[str], present: list[str], given: str | None) -> str:
    if given is not None:
        return f"/{given.strip('/')}/".replace("//", "/")
    found = {t.removesuffix(w) for t in present for w in wanted if t.endswith(f"/{w}")}
    if len(found) > 1:
        raise IcbfError(
            f"{path}: beacons in {' and '.join(sorted(found))}; choose with --namespace"
        )
    return found.pop() if found else "/"


def _events(
    path: Path, bag: Any, readers: dict[str, list[InputReader]], prefix: str
) -> Iterator[Event]:
    odometry, start = prefix + "odom", prefix + "initialpose"
    connections = [c for c in bag.connections if c.topic in (*readers, odometry, start)]
    topic, previous = "", bag.start_time * 1e-9
    try:
        for connection, nanoseconds, data in bag.messages(connections):
            topic, arrival = connection.topic, nanoseconds * 1e-9
            if arrival - previous > LONGEST_GAP:
                raise IcbfError(f"over {LONGEST_GAP / 3600:g} hours without a message")
            previous = arrival
            message = bag.deserialize(data, connection.msgtype)
            if topic == odometry:
                stamp = trusted_time(stamp_of(message), arrival)
                yield Event(arrival, stamp, Wheels(twist_of(message.twist.twist)))
            elif topic == start:
                pose = StartPose(*pose_of(message.pose.pose), stds_of(message.pose.covariance))
                yield Event(arrival, arrival, pose)
            for reader in readers.get(topic, ()):
                yield Event(arrival, *reader.read(message, arrival))
    except Exception as error:
        raise IcbfError(f"{path}: cannot read {topic or 'it'}: {_one_line(error)}") from None
    finally:
        bag.close()


def _one_line(error: Exception) -> str:
    return " ".join(f"{error}".split())[:200] or type(error).__name__
