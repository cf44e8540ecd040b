"""A Fast DDS discovery server on loopback, and a client of it that stands for a real robot.

They are processes of their own, since Fast DDS never forgets a server that it has been given.
"""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest

PATH = os.pathsep.join([f"{sys.prefix}/bin", os.environ.get("PATH", "")])
CLIENT = """
import sys, rclpy
from geometry_msgs.msg import Twist
rclpy.init(args=[])
node, seen = rclpy.create_node("outsider"), set()
rivals = [node.create_publisher(Twist, topic, 1) for topic in sys.argv[1:]]
while True:
    for topic in {name for name, _ in node.get_topic_names_and_types()} - seen:
        seen.add(topic)
        if topic.endswith("/cmd_vel") and topic not in sys.argv:
            print("found", topic)
            node.create_subscription(Twist, topic, lambda _, t=topic: print("heard", t), 1)
    rclpy.spin_once(node, timeout_sec=0.05)
"""


@contextlib.contextmanager
def running(command, log, environment=None, **options):
    """A process, which ends together with its children."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            env=os.environ | {"PATH": PATH} | (environment or {}),
            stdout=output,
            stderr=output,
            start_new_session=True,
            **options,
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGINT)
            process.wait(10)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextlib.contextmanager
def discovery_server(folder, *rival_topics):
    """Its address, and a function that returns what the client has found and heard."""
    from rclpy.utilities import get_rmw_implementation_identifier

    if "fastrtps" not in get_rmw_implementation_identifier() or not shutil.which(
        "fastdds", path=PATH
    ):
        pytest.skip("the middleware is not Fast DDS, or its `fastdds` tool is not installed")
    pytest.importorskip("psutil", reason="the `fastdds` tool needs psutil")
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    address, log = f"127.0.0.1:{port}", folder / "client.log"
    server = ["fastdds", "discovery", "-i", "0", "-l", "127.0.0.1", "-p", port]
    client = {"ROS_DISCOVERY_SERVER": address, "ROS_SUPER_CLIENT": "true"}
    with (
        running(server, folder / "server.log"),
        running([sys.executable, "-u", "-c", CLIENT, *rival_topics], log, client),
    ):
        yield address, log.read_text
