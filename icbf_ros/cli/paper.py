"""`icbf paper`: the paper's eight experiments, each beside its unfiltered run."""

import multiprocessing
import signal
import time
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icbf_ros.barriers.design import Design
from icbf_ros.barriers.planar import planar_barriers
from icbf_ros.cli.console import Progress, can_draw
from icbf_ros.cli.output import Output
from icbf_ros.cli.runs import new_loop, with_method
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.hessian import hessian_jets
from icbf_ros.settings import Settings
from icbf_ros.simulation.loop import true_margins
from icbf_ros.site.beacon_file import read_survey
from icbf_ros.site.folder import Site, load_site
from icbf_ros.site.parameters import parse_overrides
from icbf_ros.tables.table import write_table

SENSORS, MODES = ("range", "bearing"), ("localize", "avoid")
METHODS = ("none", "analytic", "anti_crossing")
_HEADER = "site,method,least_margin,end_x,end_y,peak_control,step_us"
_DRAWN = 2000  # points of a curve


class Experiment(NamedTuple):
    curve: Array  # rows of t, x, y, h
    least_margin: float
    peak_control: float
    step_time: float


def experiment(name: str, settings: Settings) -> Experiment:
    """It runs in another process, and reads the beacons itself: their caches cannot be sent."""
    site = Site(Path(name), settings, read_survey(settings).beacons)
    loop = new_loop(site)
    started = time.process_time()
    rows = np.array([(s.time, s.truth.position, s.truth.yaw, s.command.accel) for s in loop])
    step_time = (time.process_time() - started) / loop.steps
    _, positions, yaws, controls = rows.T
    poses = np.column_stack((positions.real, positions.imag, yaws.real))
    least = true_margins(poses, site.beacons, settings).min()
    # Without a filter there is no smooth barrier: lambda_min itself is shown.
    exact = with_method(site, "anti_crossing") if settings.barrier.method == "none" else site
    design, curve = Design.of(exact.settings.barrier), []
    for t, point, yaw, _ in rows[np.linspace(0, len(rows) - 1, _DRAWN).astype(int)].tolist():
        jets = hessian_jets(
            point + settings.sensor.lever * np.exp(1j * yaw), site.beacons.beacons, settings.sensor
        )
        curve.append((t.real, point.real, point.imag, planar_barriers(*jets, design)[1][0][0]))
    return Experiment(np.array(curve), float(least), float(abs(controls).max()), step_time)


def run(options: Namespace) -> None:
    overrides = parse_overrides(options.overrides)
    names = [f"paper_{sensor}_{mode}" for sensor in SENSORS for mode in MODES]
    sites = [
        with_method(load_site(name, overrides), method) for name in names for method in METHODS
    ]
    with Output(options.out, ["table.csv", *(f"{sensor}.png" for sensor in SENSORS)]) as folder:
        results = list(zip(sites, _run_all(sites), strict=True))
        _tabulate(folder, results)
        if can_draw():
            from icbf_ros.cli.pictures.paper import draw_paper

            for sensor in SENSORS:
                own = [(site, r.curve) for site, r in results if f"_{sensor}_" in site.folder.name]
                draw_paper(folder / f"{sensor}.png", own)
    print(f"wrote {options.out}")


def _run_all(sites: list[Site]) -> list[Experiment]:
    results: list[Experiment] = []
    workers = multiprocessing.get_context("spawn").Pool(
        min(len(sites), multiprocessing.cpu_count()), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    with workers, Progress("paper") as progress:
        jobs = [(site.folder.name, site.settings) for site in sites]
        for pending in [workers.apply_async(experiment, job) for job in jobs]:
            while not pending.ready():
                progress.show(len(results) / len(sites), f"run {len(results) + 1} of {len(sites)}")
                pending.wait(0.2)
            results.append(pending.get())
    return results


def _tabulate(folder: Path, results: list[tuple[Site, Experiment]]) -> None:
    rows = []
    for site, (curve, least, peak, step_time) in results:
        _, x, y, _ = curve[-1].tolist()
        method = site.settings.barrier.method
        rows.append((site.folder.name, method, least, x, y, peak, step_time * 1e6))
    write_table(folder / "table.csv", _HEADER, rows)
    print(
        f"{'site':24}{'method':15}{'least margin':>12}{'end point':>17}"
        f"{'peak m/s^2':>12}{'us/step':>9}"
    )
    for name, method, least, x, y, peak, micros in rows:
        print(
            f"{name:24}{method:15}{least:12.3f}{f'({x:.2f}, {y:.2f})':>17}{peak:12.1f}{micros:9.0f}"
        )
