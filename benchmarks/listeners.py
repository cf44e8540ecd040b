"""The longest gap in `cmd_vel` while reliable listeners are frozen and then killed.

Arguments: the number of runs, and another checkout whose nodes to run instead.
"""

import contextlib
import random
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from benchmarks.rig import ROOT, Rig
from icbf_ros.drivers.geometry import stamp_of
from icbf_ros.simulation.network import isolate
from icbf_ros.site.folder import load_site

NODES = ("simulator", "estimator", "safety_filter", "goal", "visualizer")
LISTENERS, FROZEN, AFTER, LIMIT = 3, 2.0, 3.0, 0.2
TOPICS = {
    "cmd_vel": TwistStamped,
    "icbf/status": DiagnosticStatus,
    "icbf/information": PointCloud2,
    "icbf/pose": PoseWithCovarianceStamped,
    "icbf/robot_markers": MarkerArray,
}


def listen() -> None:
    """As RViz or a recorder does, with the middleware's default transports."""
    rclpy.init()
    node = rclpy.create_node("listener")
    for topic, kind in TOPICS.items():
        node.create_subscription(kind, topic, lambda _: None, 10)
    rclpy.spin(node)


def disturb(rig: Rig, rng: random.Random) -> tuple[float, float]:
    """Freeze and kill new listeners. Returns the times between which that took effect."""
    command = [sys.executable, "-m", "benchmarks.listeners", "listen", "--ros-args"]
    command += ["-r", f"__ns:={rig.namespace}"]
    topic = f"{rig.namespace}/icbf/pose"
    known = rig.node.count_subscribers(topic)
    listeners = [subprocess.Popen(command, cwd=ROOT) for _ in range(LISTENERS)]
    try:
        rig.until(lambda: rig.node.count_subscribers(topic) > known, 60.0)
        rig.wait(1.5)
        began = rig.now()
        for listener in listeners:
            rig.wait(rng.uniform(0.0, 0.2))
            listener.send_signal(signal.SIGSTOP)
        rig.wait(FROZEN)
    finally:
        for listener in listeners:
            listener.kill()
            listener.wait()
    rig.wait(AFTER)
    return began, rig.now()


def run(seed: int, checkout: Path) -> tuple[float, float]:
    """The longest gap between the commands' stamps, and the share of them that moved the robot."""
    with contextlib.closing(Rig(load_site("uwb_diff_drive"))) as rig:
        rig.use_parameters_of(checkout)
        commands = rig.collect(TwistStamped, "cmd_vel", 1000)
        for name in NODES:
            rig.start(name, "enable_stamped_cmd_vel:=true", checkout=checkout)
        rig.until(lambda: commands and commands[-1].twist.linear.x)
        began, ended = disturb(rig, random.Random(seed))
        rig.until(lambda: stamp_of(commands[-1]) > ended)
    during = [command for command in commands if stamp_of(command) > began - LIMIT]
    moving = np.mean([command.twist.linear.x > 0 for command in during])
    return float(np.diff([began - LIMIT / 2, *map(stamp_of, during)]).max()), float(moving)


def main(runs: str = "20", checkout: str | Path = ROOT) -> None:
    isolate()
    gaps = []
    for seed in range(int(runs)):
        gap, moving = run(seed, Path(checkout))
        gaps.append(gap)
        print(f"run {seed}: longest gap {1e3 * gap:.0f} ms, driving {moving:.0%}", flush=True)
    print(f"{sum(gap > LIMIT for gap in gaps)} of {runs} runs had a gap over {LIMIT} s")


if __name__ == "__main__":
    listen() if sys.argv[1:2] == ["listen"] else main(*sys.argv[1:])
