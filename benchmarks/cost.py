"""The CPU time of the nodes of robot.launch.py under a robot's traffic, beside bare rclpy nodes.

Each further checkout named on the command line runs at the same time, on the same traffic.
"""

import cmath
import contextlib
import itertools
import math
import random
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from geometry_msgs.msg import Twist as TwistMessage
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range

from benchmarks.rig import ROOT, Rig
from icbf_ros.nodes import messages
from icbf_ros.nodes.transforms import TFMessage
from icbf_ros.plane import Twist
from icbf_ros.simulation.network import isolate
from icbf_ros.site.folder import load_site

NODES = ("estimator", "safety_filter", "visualizer")
SETTLING, MEASURED = 10.0, 20.0  # s
CENTRE, RADIUS, DRIVE = 6 + 4j, 2.0, Twist(0.4 + 0j, 0.2)


class Robot:
    """It drives in a circle, with ranges at 40 Hz, odometry at 50 Hz and commands at 20 Hz."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.start_sensor()
        self._odometry = rig.node.create_publisher(Odometry, "odom", 10)
        self._commands = rig.node.create_publisher(TwistMessage, "cmd_vel_nominal", 10)
        self._tf = TFMessage and rig.node.create_publisher(TFMessage, "tf", 10)
        if self._tf:
            rig.collect(TFMessage, "tf")  # as Nav2 would
        for rate, send in ((50, self._odometer), (20, self._command)):
            rig.node.create_timer(1 / rate, send)

    def start_sensor(self) -> None:
        self._beacons, self._random = itertools.cycle(self.rig.site.beacons.rows), random.Random(0)
        self._ranges = self.rig.node.create_publisher(Range, "beacons/range", 10)
        self.rig.node.create_timer(1 / 40, self._range)

    def pose(self, now: float) -> tuple[complex, float]:
        yaw = DRIVE.angular * now % math.tau
        return CENTRE - 1j * cmath.rect(RADIUS, yaw), yaw

    def _range(self) -> None:
        now, sensor = self.rig.now(), self.rig.site.settings.sensor
        (position, yaw), (name, *place) = self.pose(now), next(self._beacons)
        tag = position + sensor.lever * cmath.rect(1, yaw)
        distance = math.dist(place, (tag.real, tag.imag, sensor.offset[2]))
        distance += self._random.gauss(0, sensor.range_std / 2)
        self._ranges.publish(Range(header=messages.header(now, name), range=distance))

    def _odometer(self) -> None:
        now = self.rig.now()
        head = messages.header(now, "odom")
        self._odometry.publish(messages.odometry(head, "base_link", *self.pose(now), DRIVE))
        if self._tf:
            transform = messages.transform(head, "base_link", *self.pose(now))
            self._tf.publish(TFMessage(transforms=[transform]))

    def _command(self) -> None:
        self._commands.publish(messages.command(DRIVE, False, 0.0, ""))


def start(rig: Rig, checkout: Path | None) -> list[Any]:
    """A checkout's nodes, or else the bare ones. Returns the list that their commands fill."""
    Robot(rig)
    if checkout is None:
        rig.start("relay", module="benchmarks.relay", remap="relay_in:=cmd_vel_nominal")
        rig.start("sink", module="benchmarks.relay")
        return rig.collect(TwistMessage, "relay_out")
    rig.use_parameters_of(checkout)
    for name in NODES:
        rig.start(name, checkout=checkout, remap="/tf:=tf")
    return rig.collect(TwistMessage, "cmd_vel")


def spin(rigs: list[Rig], seconds: float) -> None:
    with ThreadPoolExecutor(len(rigs)) as pool:
        list(pool.map(lambda rig: rig.wait(seconds), rigs))


def cpu_seconds(rig: Rig) -> Any:
    return Counter({name: rig.cpu_seconds(name) for name in rig.processes})


def main(others: list[Path]) -> None:
    isolate()
    entrants = {"ours": ROOT, "bare rclpy": None} | {str(path): path for path in others}
    with contextlib.ExitStack() as stack:
        site = load_site("uwb_diff_drive")
        rigs = [stack.enter_context(contextlib.closing(Rig(site))) for _ in entrants]
        commands = [start(*pair) for pair in zip(rigs, entrants.values(), strict=True)]
        spin(rigs, SETTLING)
        before = [cpu_seconds(rig) for rig in rigs]
        for heard in commands:
            heard.clear()
        spin(rigs, MEASURED)
        used = [cpu_seconds(rig) - earlier for rig, earlier in zip(rigs, before, strict=True)]
    print("| nodes | % of a core | each node | ours : these | commands a second, passed |")
    print("|---|---|---|---|---|")
    for name, own, heard in zip(entrants, used, commands, strict=True):
        each = ", ".join(f"{node} {100 * seconds / MEASURED:.1f}" for node, seconds in own.items())
        passed = sum(command.linear.x == DRIVE.linear.real for command in heard) / len(heard)
        print(
            f"| {name} | {100 * own.total() / MEASURED:.1f} | {each} "
            f"| {used[0].total() / own.total():.2f} | {len(heard) / MEASURED:.0f}, {passed:.0%} |"
        )


if __name__ == "__main__":
    main([Path(name).resolve() for name in sys.argv[1:]])
