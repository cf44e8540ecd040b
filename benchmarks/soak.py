"""The nodes for ten minutes at 50 Hz, with beacons dropping in and out."""

import contextlib
import random
import sys
from collections import Counter
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from sensor_msgs.msg import PointCloud2

from benchmarks.rig import Rig
from icbf_ros.drivers.cloud import read_scan
from icbf_ros.drivers.geometry import stamp_of
from icbf_ros.nodes import messages
from icbf_ros.sensing.beacons.model import Reading
from icbf_ros.simulation.network import isolate
from icbf_ros.site.folder import load_site

WATCHED = ("estimator", "safety_filter")


def main(duration: float) -> None:
    isolate()
    rng, silent, states = random.Random(0), set[str](), Counter[str]()
    waypoints = [26.0, 9.0, 6.0, 4.0, -12.0, -6.0, 5.0, 3.0] * 5
    site = load_site(
        "uwb_diff_drive",
        {"sim.duration": duration, "sim.waypoints": waypoints, "enable_stamped_cmd_vel": True},
    )
    with contextlib.closing(Rig(site)) as rig:
        out, stamps = rig.node.create_publisher(PointCloud2, "patchy", 10), list[float]()

        def forward(cloud: Any) -> None:
            rows = read_scan(cloud, "id", "range", "bearing")
            out.publish(
                messages.scan(cloud.header, [Reading(*row) for row in rows if row[0] not in silent])
            )

        rig.node.create_subscription(PointCloud2, "beacons/scan", forward, 10)
        rig.node.create_subscription(
            TwistStamped, "cmd_vel", lambda m: stamps.append(stamp_of(m)), 100
        )
        rig.node.create_subscription(
            DiagnosticStatus,
            "icbf/status",
            lambda m: states.update([m.message.partition(":")[0]]),
            100,
        )
        rig.start("estimator", remap="beacons/scan:=patchy")
        for name in ("simulator", "safety_filter", "goal"):
            rig.start(name)
        rig.until(lambda: states["pass"])
        stamps.clear()
        memory, ids = [], [str(int(name, 16)) for name in site.beacons.ids]
        for _ in range(round(duration / 1.5)):
            count = (
                0
                if silent and len(silent) == len(ids)
                else rng.choice((0, 0, 1, 1, 2, 3, len(ids)))
            )
            silent.clear()
            silent.update(rng.sample(ids, count))
            rig.wait(1.5)
            memory.append([rig.megabytes(name) for name in WATCHED])
    gaps = 1e3 * np.diff(stamps)
    print(
        f"{len(stamps)} commands; gap median {np.median(gaps):.1f} ms, "
        f"99.9% {np.percentile(gaps, 99.9):.0f} ms, longest {gaps.max():.0f} ms"
    )
    print(f"states: {dict(states)}")
    for name, early, late in zip(WATCHED, memory[len(memory) // 10], memory[-1], strict=True):
        print(f"{name}_node: {early:.1f} MB after a tenth of the time, {late:.1f} MB at the end")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 600.0)
