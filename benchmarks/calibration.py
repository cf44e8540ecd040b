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

from benchmarks.accuracy import judge, rms
from benchmarks.sites import read_truth
from icbf_ros.calibration.calibrate import calibrate
from icbf_ros.events import Recording
from icbf_ros.guard import Guard
from icbf_ros.replay import estimates
from icbf_ros.site.folder import Site, load_site
from icbf_ros.site.recording import read_recording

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


def _half(site: Site, which: int) -> Recording:
    whole = read_recording(site)
    middle = (whole.start + whole.end) / 2
    events = (event for event in whole.events if (event.arrival >= middle) == bool(which))
    start, end = (middle, whole.end) if which else (whole.start, middle)
    return Recording(start, end, events)


def recorded(folders: Sequence[Path]) -> None:
    print("| recording | as it is | calibrated | with --survey-std 0.3 |")
    for folder in folders:
        site = load_site(folder)
        truth = read_truth(site)
        if truth is None:
            continue
        sites = [site]
        for survey_std in (0.0, 0.3):
            found = calibrate(site.beacons, site.settings, _half(site, 0), survey_std)
            sites.append(site._replace(settings=found.settings, beacons=found.beacons))
        errors = [rms(judge(estimates(Guard(each), _half(site, 1)), truth)[0]) for each in sites]
        cells = (f"{error:.3f} ({error / errors[0] - 1:+.0%})" for error in errors[1:])
        print(f"| `{folder.name}` | {errors[0]:.3f} | {' | '.join(cells)} |", flush=True)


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
