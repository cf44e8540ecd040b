"""`icbf demo`: the four nodes as processes over DDS, where `ros2 launch` may not be installed."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from icbf_ros.cli.console import Progress, can_draw, open_site
from icbf_ros.cli.output import Output, require_own
from icbf_ros.cli.runs import Run, simulate, with_method
from icbf_ros.errors import IcbfError
from icbf_ros.simulation.network import isolate
from icbf_ros.site.folder import Site, write_site

_Processes = dict[str, subprocess.Popen[bytes]]
_START_UP = 40.0  # s
_PR_SET_PDEATHSIG = 1


def run(options: Namespace) -> None:
    site = open_site(options)
    if not site.settings.sim.waypoints:
        raise IcbfError(f"{site.folder}: the demo needs sim.waypoints to drive to")
    out, filtered = options.out, site.settings.barrier.method != "none"
    # Or truth.csv would join a site that is there.
    require_own(out, ["beacons.csv", "beacons.xlsx", "measurements.csv"])
    with Output(out, ["truth.csv", "estimate.csv", "run.png"], site.folder) as folder:
        result = _record_with_log(site, out)
        result.write(folder)
        runs = {"filtered" if filtered else "unfiltered": result}
        if filtered:
            unfiltered, _, _ = simulate(with_method(site, "none"), "unfiltered")
            runs["unfiltered (simulated offline)"] = unfiltered
        if can_draw():
            from icbf_ros.cli.pictures.run import draw_runs

            draw_runs(folder / "run.png", site, runs)
    for name, each in runs.items():
        print(f"{name}: {each.summary(site)}")
    print(f"wrote {out}")


def _record_with_log(site: Site, out: Path) -> Run:
    """The log is kept however the run ends, because it says why."""
    with Output(out, ["nodes.log"]) as folder:
        try:
            return _record(site, folder / "nodes.log", out / "nodes.log")
        except (IcbfError, KeyboardInterrupt) as error:
            failure = error
    raise failure


def _record(site: Site, log: Path, kept_log: Path) -> Run:
    isolate()
    try:
        from icbf_ros.nodes.recorder import Recorder
    except ImportError as error:
        raise IcbfError(
            f'the demo needs ROS 2 ({error}): source it, or pip install ".[standalone]"'
        ) from None
    namespace, duration = f"/icbf_demo_{os.getpid()}", site.settings.sim.duration
    deadline = time.monotonic() + _START_UP
    with (
        _nodes(site, namespace, log) as (nodes, start),
        Progress("demo") as progress,
        contextlib.closing(Recorder(namespace)) as recorder,
    ):
        while (elapsed := recorder.elapsed) < duration:
            recorder.spin()
            if recorder.hears_all and "goal" not in nodes:  # or the run would start unrecorded
                start("goal")
            progress.show(elapsed / duration, recorder.status)
            for name, node in nodes.items():
                if node.poll() is not None:
                    said = log.read_text(errors="replace").strip().rpartition("\n")[2]
                    raise IcbfError(
                        f"{kept_log}: {name}_node ended early with code {node.returncode}"
                        + (f": {said}" if said else "")
                    )
            if elapsed < 0 and time.monotonic() > deadline:
                raise IcbfError(f"{kept_log}: the robot did not start ({recorder.status})")
    if not recorder.truth:
        raise IcbfError("sim.duration is too short for anything to be recorded")
    return Run(np.array(recorder.truth), recorder.estimates, recorder.states)


@contextlib.contextmanager
def _nodes(
    site: Site, namespace: str, log: Path
) -> Iterator[tuple[_Processes, Callable[[str], None]]]:
    """The running nodes and a way to start more. All end with this process, however it ends."""
    nodes: _Processes = {}
    libc = ctypes.CDLL(None)
    orphan = (
        (lambda: libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)) if sys.platform == "linux" else None
    )
    with tempfile.TemporaryDirectory(prefix="icbf_") as folder, log.open("wb") as output:
        write_site(Path(folder), site)  # clean copies: rcl reads fewer forms of YAML than we do
        arguments = ["--ros-args", "--params-file", f"{folder}/params.yaml"]
        arguments += ["-r", f"__ns:={namespace}"]
        arguments += ["-p", "lock_wait:=0"]  # nobody else is on this domain
        for name in ("beacons.csv", "walls.yaml", "map.yaml"):
            if (path := Path(folder, name)).exists():
                arguments += ["-p", f"{path.stem}_file:={path}"]
        if site.settings.barrier.pose_topic:
            arguments += ["-p", "barrier.pose_topic:=ground_truth"]
            arguments += ["-p", "barrier.pose_type:=Odometry"]

        def start(name: str) -> None:
            nodes[name] = subprocess.Popen(
                [sys.executable, "-m", "icbf_ros.nodes", name, *arguments],
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=orphan,
            )

        try:
            for name in ("simulator", "estimator", "safety_filter"):
                start(name)
            yield nodes, start
        finally:
            for node in nodes.values():
                node.terminate()
            for node in nodes.values():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    node.wait(6.0)
                node.kill()
                node.wait()
