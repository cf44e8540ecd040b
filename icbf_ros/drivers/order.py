"""A bag's messages in the order in which they were written, and the steps of its clock.

The libraries sort by the time of arrival. If the recorder's clock stepped back, as NTP makes it do
soon after a robot without a real-time clock has booted, they interleave two parts of the drive.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from icbf_ros.errors import IcbfError

STEP = 1.0  # s; a recorder's threads put messages out of order by much less
PAUSE = 0.01  # s that are taken to have passed across a step

Row = tuple[Any, int, bytes]  # a connection, the time of arrival in nanoseconds, and the data


class Timeline(NamedTuple):
    """With the time going on across each step."""

    start: float
    end: float
    steps: list[tuple[float, float]]  # how long after the start, and by how much


def timeline_of(rows: Iterable[Row]) -> Timeline | None:
    """None unless some topic's own times step back. A converted bag may go topic by topic."""
    start, latest, shift, steps = math.inf, -math.inf, 0.0, []
    last: dict[str, float] = {}
    stepped = False
    for connection, nanoseconds, _ in rows:
        time = nanoseconds * 1e-9
        stepped |= time < last.get(connection.topic, time) - STEP
        start, last[connection.topic] = start if last else time, time
        if time + shift < latest - STEP:
            steps.append((latest - start, latest - time - shift))
            shift = latest - time + PAUSE
        latest = max(latest, time + shift)
    return Timeline(start, latest, steps) if stepped else None


def as_written(file: Any, connections: list[Any], *, with_data: bool = True) -> Iterator[Row]:
    """`file` is one of the readers of storage.py."""
    if hasattr(file, "readers"):  # ROS 1, whose index gives the times but is read in their order
        if with_data:
            raise IcbfError("a ROS 1 bag cannot be put back in order")
        (reader,) = file.readers
        entries = [(e[1:], e.time, c) for c in connections for e in reader.indexes[c.id]]
        yield from ((c, time, b"") for _, time, c in sorted(entries, key=lambda entry: entry[0]))
        return
    if with_data and getattr(file, "compression_mode", None) == "message":
        raise IcbfError("a bag of compressed messages cannot be put back in order")
    by_topic = {connection.topic: connection for connection in connections}
    for storage in getattr(file.storage, "storages", [file.storage]):
        own = {
            each.id: by_topic[each.topic] for each in storage.connections if each.topic in by_topic
        }
        if hasattr(storage, "messages_scan"):
            rows = storage.messages_scan([each for each in storage.connections if each.id in own])
            yield from ((own[each.id], time, data) for each, time, data in rows)
        else:
            data = "data" if with_data else "NULL"
            rows = storage.dbconn.execute(
                f"SELECT topic_id, timestamp, {data} FROM messages ORDER BY id"
            )
            yield from ((own[key], time, data) for key, time, data in rows if key in own)
