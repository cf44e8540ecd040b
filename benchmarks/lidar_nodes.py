"""The nodes of robot.launch.py with a lidar, on 100 x 100 m at 5 cm: start-up, memory and CPU.

The traffic is that of `cost`, with scans of 360 rays at 10 Hz in place of the ranges.
"""

import contextlib
import math
import tempfile
import time
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from geometry_msgs.msg import Twist as TwistMessage
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import LaserScan

from benchmarks import cost, large_site
from benchmarks.rig import Rig
from icbf_ros.nodes import messages
from icbf_ros.plane import Symmetric
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.simulation.lidar import cast
from icbf_ros.simulation.network import isolate
from icbf_ros.site.bare_map import load_bare_map

REACH = 12.0  # m
RAYS = 360


class LidarRobot(cost.Robot):
    def start_sensor(self) -> None:
        self._scans = self.rig.node.create_publisher(LaserScan, "scan", 10)
        self._starts = self.rig.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self._noise = np.random.default_rng(0)
        self.rig.node.create_timer(0.1, self._scan)

    def tell_pose(self) -> None:
        now = self.rig.now()
        head, spread = messages.header(now, "map"), Symmetric(0.1**2, 0j)
        self._starts.publish(messages.pose(head, *self.pose(now), spread, 0.05))

    def _scan(self) -> None:
        now, step = self.rig.now(), math.tau / RAYS
        (position, yaw), occupancy = self.pose(now), self.rig.site.map
        assert occupancy
        directions = np.exp(1j * (yaw + step * np.arange(RAYS)))
        ranges = cast(occupancy, np.full(RAYS, position), directions, REACH)
        scan = Scan(ranges + self._noise.normal(0, 0.02, RAYS), 0.0, step, range_max=REACH)
        self._scans.publish(messages.laser_scan(messages.header(now, "base_link"), scan))


def start_up(rig: Rig) -> None:
    started = time.monotonic()
    for name in cost.NODES:
        rig.start(name, remap="/tf:=tf")

    def report(text: str, names: tuple[str, ...]) -> None:
        rig.until(lambda: all(text in rig.log(name) for name in names), 120)
        used = ", ".join(f"{name} {rig.cpu_seconds(name):.1f}" for name in names)
        print(f"{text} after {time.monotonic() - started:.1f} s; seconds of CPU: {used}")

    report("active", cost.NODES)
    report("using a map", cost.NODES[:2])


def compare(ours: Rig, bare: Rig) -> None:
    robot, commands = LidarRobot(ours), ours.collect(TwistMessage, "cmd_vel")
    LidarRobot(bare)
    bare.start("relay", module="benchmarks.relay", remap="relay_in:=cmd_vel_nominal")
    bare.start("sink", module="benchmarks.relay")
    bare.collect(TwistMessage, "relay_out")
    cost.spin([ours, bare], cost.SETTLING / 2)
    robot.tell_pose()
    cost.spin([ours, bare], cost.SETTLING)
    before = [cost.cpu_seconds(rig) for rig in (ours, bare)]
    commands.clear()
    cost.spin([ours, bare], cost.MEASURED)
    used = cost.cpu_seconds(ours) - before[0], cost.cpu_seconds(bare) - before[1]
    for name, own in zip(("ours", "bare rclpy"), used, strict=True):
        each = ", ".join(f"{node} {100 * s / cost.MEASURED:.1f}" for node, s in own.items())
        print(f"{name}: {100 * own.total() / cost.MEASURED:.1f}% of a core ({each})")
    passed = sum(command.linear.x == cost.DRIVE.linear.real for command in commands)
    print(f"ours : bare rclpy {used[0].total() / used[1].total():.2f}; the target is at most 3")
    rate = len(commands) / cost.MEASURED
    print(f"{rate:.0f} commands a second, {passed / len(commands):.0%} passed")


def first_mask(rig: Rig) -> None:
    started, before = time.monotonic(), rig.cpu_seconds("visualizer")
    masks = rig.collect(OccupancyGrid, "icbf/keepout")
    rig.until(lambda: masks, 300)
    used = rig.cpu_seconds("visualizer") - before
    print(f"the first mask after {time.monotonic() - started:.1f} s, and {used:.1f} s of CPU")


def peak_megabytes(rig: Rig, name: str) -> float:
    status = Path(f"/proc/{rig.processes[name].pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


if __name__ == "__main__":
    isolate()
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        large_site.write(Path(scratch))
        site = load_bare_map(Path(scratch, "walls.yaml"), {"lidar.max_range": REACH})
        rigs = [stack.enter_context(contextlib.closing(Rig(site))) for _ in range(2)]
        start_up(rigs[0])
        compare(*rigs)
        first_mask(rigs[0])
        peaks = (f"{name} {peak_megabytes(rigs[0], name):.0f} MB" for name in cost.NODES)
        print(f"at the most: {', '.join(peaks)}")
