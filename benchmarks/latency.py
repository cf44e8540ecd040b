"""Over DDS: the filter's delay beside a bare relay's, and each node's start-up and memory."""

import contextlib
import time
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Twist

from benchmarks.rig import Rig
from benchmarks.timing import print_header, print_ratio
from icbf_ros.simulation.network import isolate
from icbf_ros.site.folder import load_site

PERIOD, ROUNDS, BLOCK = 0.017, 20, 100
NODES = ("simulator", "estimator", "safety_filter", "goal", "visualizer")


def start_up(rig: Rig, name: str) -> float:
    """Seconds from starting the process until it is active. DDS discovery comes on top."""
    started = time.monotonic()
    # The simulator must not hear cmd_vel, so that the filter and the relay have one listener each.
    rig.start(name, *["robot.model:=double_integrator"] * (name == "simulator"))
    rig.until(lambda: "active" in rig.log(name))
    return time.monotonic() - started


def round_trips(rig: Rig, out: Any, replies: list[Any]) -> list[float]:
    """Commands come a little faster than the filter's timer, so each reply is to one of them."""
    command, times = Twist(), []
    command.linear.x = 1.0  # into the boundary
    for _ in range(BLOCK + 2):
        replies.clear()
        sent = time.perf_counter()
        out.publish(command)
        rig.until(replies.__len__)
        times.append(time.perf_counter() - sent)
        rig.wait(PERIOD - times[-1])
    return times[2:]


def main() -> None:
    isolate()
    values = {
        "robot.model": "omni",
        "sim.start": [8.3, 0.0, 0.0],
        "sim.odometry": True,
        "sim.waypoints": [],
    }
    with contextlib.closing(Rig(load_site("demo", values))) as rig:
        ready = {name: start_up(rig, name) for name in NODES}
        rig.wait(2.0)
        for name, seconds in ready.items():
            plots = "matplotlib" in Path(f"/proc/{rig.processes[name].pid}/maps").read_text()
            print(
                f"{name}_node: ready in {seconds:.2f} s, "
                f"{rig.megabytes(name):.0f} MB, plotting library: {plots}"
            )
        rig.stop("goal")
        rig.stop("visualizer")
        rig.start("relay", module="benchmarks.relay")
        routes = [
            (rig.node.create_publisher(Twist, there, 10), rig.collect(Twist, back))
            for there, back in (("cmd_vel_nominal", "cmd_vel"), ("relay_in", "relay_out"))
        ]
        rig.wait(3.0)
        times: list[list[float]] = [[], []]
        for _ in range(ROUNDS):
            for own, route in zip(times, routes, strict=True):
                own += round_trips(rig, *route)
        status = rig.collect(DiagnosticStatus, "icbf/status")
        round_trips(rig, *routes[0])
        print(f"the filter's state: {status[-1].message}")
        print_header()
        print_ratio(
            "nominal to filtered command : bare relay",
            1e6 * np.array(times[0]),
            1e6 * np.array(times[1]),
            "1.5 / 2",
        )


if __name__ == "__main__":
    main()
