"""Real nodes as processes, and a node of our own to talk to them. The tests use it too."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rclpy
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import get_rmw_implementation_identifier

from icbf_ros.simulation.network import CONFINABLE
from icbf_ros.site.folder import Site, write_site

ROOT = Path(__file__).resolve().parents[1]


class Rig:
    """Call `simulation.network.isolate()` before making one. Each has a namespace of its own."""

    def __init__(self, site: Site, namespace: str = "") -> None:
        if (middleware := get_rmw_implementation_identifier()) not in CONFINABLE:
            raise RuntimeError(
                f"{middleware} cannot be kept on this host; unset RMW_IMPLEMENTATION"
            )
        self.site, self.namespace = site, namespace or f"/rig_{uuid.uuid4().hex[:8]}"
        self._folder = tempfile.TemporaryDirectory(prefix="icbf_")
        self.folder = Path(self._folder.name)
        write_site(self.folder, site)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._context = Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("rig", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def start(
        self,
        name: str,
        *overrides: str,
        module: str = "icbf_ros.nodes",
        remap: str = "",
        checkout: Path = ROOT,
        **options: Any,
    ) -> None:
        """Run a node of this checkout, or of another one to compare with.

        `remap` holds rules with spaces between them, and `options` go to Popen.
        """
        command = [sys.executable, "-m", module, name, "--ros-args"]
        command += ["--params-file", str(self.folder / "params.yaml")]
        for rule in (*remap.split(), f"__ns:={self.namespace}"):
            command += ["-r", rule]
        paths = [self.folder / file for file in ("beacons.csv", "walls.yaml", "map.yaml")]
        for override in (*(f"{p.stem}_file:={p}" for p in paths if p.exists()), *overrides):
            command += ["-p", override]
        with (self.folder / f"{name}.log").open("ab") as log:
            options = {"stdout": log, "stderr": log, "cwd": checkout, **options}
            self.processes[name] = subprocess.Popen(command, **options)

    def use_parameters_of(self, checkout: Path) -> None:
        """Those of its own copy of the bundled site, since an older checkout knows fewer names."""
        shutil.copy(checkout / "config/sites" / self.site.folder.name / "params.yaml", self.folder)

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text()

    def megabytes(self, name: str) -> float:
        pages = Path(f"/proc/{self.processes[name].pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE") / 1e6

    def cpu_seconds(self, name: str) -> float:
        """Of all the process's threads, user and system."""
        fields = Path(f"/proc/{self.processes[name].pid}/stat").read_text().rpartition(")")[2]
        return sum(map(int, fields.split()[11:13])) / os.sysconf("SC_CLK_TCK")

    def now(self) -> float:
        return float(self.node.get_clock().now().nanoseconds * 1e-9)

    def collect(self, kind: Any, topic: str, qos: Any = 200) -> list[Any]:
        """A list that fills with the topic's messages while the rig spins."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def until(self, condition: Callable[[], object], timeout: float = 30.0) -> None:
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(
                    "\n".join(f"{name}: {self.log(name)}" for name in self.processes)
                )
            self._executor.spin_once(timeout_sec=0.02)

    def wait(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def call(self, kind: Any, service: str, request: Any) -> Any:
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        self.wait(0.3)  # the server has yet to discover the client, or its reply is lost
        future = client.call_async(request)
        self.until(future.done)
        return future.result()

    def stop(self, name: str, number: int = signal.SIGINT) -> int:
        process = self.processes[name]
        process.send_signal(number)
        self.until(lambda: process.poll() is not None)
        return process.returncode

    def close(self) -> None:
        for process in self.processes.values():
            process.terminate()
        for process in self.processes.values():
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context, uninstall_handlers=False)
        self._folder.cleanup()
