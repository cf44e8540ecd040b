"""What `icbf calibrate` recovers on simulated drives, and what it gains on recordings."""

import argparse
import math
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import CHI2_95, rms
from benchmarks.sites import read_truth
from icbf_ros.calibration.calibrate import calibrate
from icbf_ros.calibration.lidar import calibrate_lidar
from icbf_ros.cli.source import open_recording
from icbf_ros.estimation.estimator import OPERATOR_STDS
from icbf_ros.events import Event, Recording, StartPose
from icbf_ros.guard import Guard
from icbf_ros.plane import Array
from icbf_ros.replay import REPLAY_HEADER, Replay
from icbf_ros.site.folder import Site, load_site
from icbf_ros.site.recording import read_recording

_SCORED = "t", "x", "y", "cov_xx", "cov_xy", "cov_yy"
FAULTS = {"survey_error": 0.3, "bias": 0.15, "own_bias": 0.1, "latency": 0.15}
ROUGH = {"lasting": 0.5, "outliers": 0.02, "wheel_scale": 0.03}
KINDS: dict[str, dict[str, Any]] = {
    "ranges, white 0.05 m": {"range_std": 0.05, "rate": 10},
    "ranges, white 0.1 m": {"rate": 10},
    "ranges, rough 0.05 m": ROUGH | {"range_std": 0.05},
    "ranges, rough 0.1 m": ROUGH,
    "ranges, rough 0.1 m, around the beacons": ROUGH | {"route": "around"},
    "range and bearing, white": {"bearings": True},
    "range and bearing, rough": ROUGH | {"bearings": True},
}


def _drives() -> Any:
    """The tests' generator, which shares no code with the package."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
    return __import__("drives")


def simulated(seeds: range) -> None:
    drives = _drives()
    print("| drive | survey, median | worst | within 0.08 m | latency, worst | covered |")
    for kind, traits in KINDS.items():
        surveys, latencies, covered = [], [], []
        for seed in seeds:
            world = drives.World(seed, **FAULTS | traits)
            with tempfile.TemporaryDirectory() as folder:
                site = load_site(world.write(Path(folder)))
                found = calibrate(site.beacons, site.settings, read_recording(site), 0.3)
            surveys.append(world.survey_misfit(found.beacons.rows))
            latencies.append(abs(found.settings.sensor.latency - world.latency))
            truth = world.truth()
            stated = [
                v for v in found.values if math.isfinite(v.within) and (v.name, v.beacon) in truth
            ]
            covered += [abs(v.fitted - truth[v.name, v.beacon]) <= v.within for v in stated]
        print(
            f"| {kind} | {np.median(surveys):.3f} | {max(surveys):.3f} | "
            f"{sum(each <= 0.08 for each in surveys)} of {len(seeds)} | {max(latencies):.3f} | "
            f"{np.mean(covered):.0%} |",
            flush=True,
        )


def speed() -> None:
    drives = _drives()
    for bearings, count in ((False, 6), (True, 6), (True, 24)):
        places = np.random.default_rng(0).uniform((-7, -5, 1.5), (7, 5, 2.5), (count, 3))
        world = drives.World(0, 600, bearings=bearings, rate=10, beacons=places, **FAULTS | ROUGH)
        with tempfile.TemporaryDirectory() as folder:
            site, start = load_site(world.write(Path(folder))), time.process_time()
            calibrate(site.beacons, site.settings, read_recording(site), 0.3)
        spent = time.process_time() - start
        print(f"ten minutes, {count} beacons, {site.settings.sensor.measures}: {spent:.0f} s")


def halves(site: Site, truth: Array) -> tuple[list[Event], list[Event]]:
    """A lidar starts each from the reference's pose."""
    _, whole = open_recording(site, argparse.Namespace(bag=None, namespace=None, odom_topic=None))
    middle, events = (whole.start + whole.end) / 2, list(whole.events)
    parts = [e for e in events if e.arrival < middle], [e for e in events if e.arrival >= middle]
    if site.settings.has_lidar:
        poses = np.loadtxt(site.folder / "truth.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
        for part in parts:
            start = part[0].arrival
            x, y, yaw = poses[np.searchsorted(truth[:, 0], start)].tolist()
            part.insert(0, Event(start, start, StartPose(complex(x, y), yaw, OPERATOR_STDS)))
    return parts


def _recording(events: list[Event]) -> Recording:
    return Recording(events[0].arrival, events[-1].arrival, iter(events))


def calibrated(site: Site, events: list[Event], survey_std: float) -> Site:
    if site.settings.has_lidar:
        return site._replace(settings=calibrate_lidar(site, events).settings)
    found = calibrate(site.beacons, site.settings, _recording(events), survey_std)
    return site._replace(settings=found.settings, beacons=found.beacons)


def replayed(site: Site, events: list[Event]) -> list[tuple[Any, ...]]:
    """The rows that `icbf replay` writes."""
    return list(Replay(Guard(site), _recording(events)))


def _scored(site: Site, events: list[Event], truth: Array) -> tuple[float, float]:
    """The RMS error, and the share in the 95% ellipse."""
    columns = [REPLAY_HEADER.split(",").index(name) for name in _SCORED]
    rows = np.array([[row[column] for column in columns] for row in replayed(site, events)])
    t, x, y, xx, xy, yy = rows[(rows[:, 0] >= truth[0, 0]) & (rows[:, 0] <= truth[-1, 0])].T
    dx, dy = x - np.interp(t, *truth[:, :2].T), y - np.interp(t, truth[:, 0], truth[:, 2])
    squares = (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / (xx * yy - xy**2)
    return rms(np.hypot(dx, dy)), float(np.mean(squares <= CHI2_95))


def recorded(folders: Sequence[Path]) -> None:
    """Calibrated on the first half, and scored on the second."""
    print("| recording | as it is | calibrated | with --survey-std 0.3 |")
    for folder in folders:
        site = load_site(folder)
        truth = read_truth(site)
        if truth is None:
            continue
        first, second = halves(site, truth)
        sites = [
            site,
            *(calibrated(site, first, std) for std in (0.0, 0.3)[: 1 + bool(site.beacons.rows)]),
        ]
        scores: dict[str, tuple[float, float]] = {}
        cells = []
        for each in sites:
            key = repr((each.settings, each.beacons.rows, each.beacons.range_biases))
            error, share = scores[key] = scores.get(key) or _scored(each, second, truth)
            cells.append(f"{error:.4f} ({share:.0%})")
        print(f"| `{folder.name}` | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", type=Path, help="site folders with truth")
    parser.add_argument("--seeds", type=int, nargs=2, default=(1000, 1010), metavar="N")
    options = parser.parse_args()
    if options.recordings:
        recorded(options.recordings)
    else:
        simulated(range(*options.seeds))
        speed()


if __name__ == "__main__":
    main()
