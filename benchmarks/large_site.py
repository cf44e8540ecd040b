"""What walls and an error budget cost, on 100 x 100 m at 5 cm with 100 beacons."""

import contextlib
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from benchmarks.sites import ROUGH
from benchmarks.timing import print_header, print_ratio, race
from icbf_ros.simulation.loop import ClosedLoop
from icbf_ros.simulation.network import isolate
from icbf_ros.site.folder import Site, load_site

CELLS, STEPS = 2000, 3000
PARAMETERS = {
    "sensor": {"fade_range": 14.0},
    "barrier": {"max_position_std": 0.2, "coast_time": 2.0, "retreat_distance": 5.0},
    "sim": {
        "start": [10.0, 46.0, 0.0],
        "waypoints": [90.0, 46.0],
        "duration": 1000.0,
        "sensor_period": 0.1,
    },
}


def write(folder: Path) -> None:
    """Rows of shelves 1 m deep, 6 m long and 10 m apart, and a beacon in each 10 m square."""
    image = np.zeros((CELLS, CELLS), np.uint8)
    image[4:-4, 4:-4] = 254
    for row in range(200, CELLS, 200):
        for column in range(40, CELLS, 200):
            image[row - 10 : row + 10, column : column + 120] = 0
    Image.fromarray(image).save(folder / "walls.pgm")
    description = {"image": "walls.pgm", "resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    (folder / "walls.yaml").write_text(yaml.safe_dump(description | {"occupied_thresh": 0.65}))
    places = [(5 + 10 * i, 5 + 10 * j + 3.5 * (-1) ** i) for i in range(10) for j in range(10)]
    rows = "".join(f"{index},{x},{y},2.5\n" for index, (x, y) in enumerate(places))
    (folder / "beacons.csv").write_text("id,x,y,z\n" + rows)
    (folder / "params.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": PARAMETERS}}))


def replayed(site: Site) -> Callable[[int], object]:
    """A step of a fresh `Guard` on what it was given in a drive of 80 m down an aisle."""
    loop = ClosedLoop(site.beacons, site.settings)
    samples = [loop.step() for _ in range(STEPS)]
    print(f"the drive ended at {samples[-1].truth.position:.1f}")
    guard = ClosedLoop(site.beacons, site.settings).guard

    def step(index: int) -> None:
        sample = samples[index]
        for event in sample.events:
            guard.take(event)
        guard.estimate(sample.time)
        guard.command(sample.time, sample.nominal)

    return step


def steps(walled: Site, plain: Site) -> None:
    times = race({"walled": replayed(walled), "plain": replayed(plain)}, STEPS - 50)
    print_header()
    print_ratio("Guard's step, with walls : without", times["walled"], times["plain"], "1.5")
    print(f"ratio of the means: {times['walled'].mean() / times['plain'].mean():.2f}")


def budgets(name: str, folder: str, changes: dict[str, object]) -> None:
    """Each is timed on its own drive."""
    off = {"barrier.coast_time": 0.0, "barrier.retreat_distance": 0.0, "barrier.max_error": 0.8}
    sites = {"with": load_site(folder, changes | off), "without": load_site(folder, changes)}
    times = race({key: replayed(site) for key, site in sites.items()}, STEPS - 50)
    label = f"Guard's step {name}, with a budget : without"
    print_ratio(label, times["with"], times["without"], "1.5")
    print(f"ratio of the means: {times['with'].mean() / times['without'].mean():.2f}")


def nodes(site: Site) -> None:
    isolate()
    from benchmarks.rig import Rig

    names = ("estimator", "safety_filter", "visualizer")
    with contextlib.closing(Rig(site)) as rig:
        started = time.monotonic()
        for name in names:
            rig.start(name)
        rig.until(lambda: all("active" in rig.log(name) for name in names))
        print(f"the three nodes are active after {time.monotonic() - started:.1f} s")
        for name in ("simulator", "goal"):
            rig.start(name)
        rig.wait(20)
        print(", ".join(f"{name} {rig.megabytes(name):.0f} MB" for name in names))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch))
        large = load_site(scratch)
        steps(large, load_site(scratch, {"walls_file": ""}))
        budgets("on the large floor", scratch, {})
        budgets("on the same, rough", scratch, dict(ROUGH))
        rows = (Path(scratch) / "beacons.csv").read_text().splitlines(keepends=True)
        (Path(scratch) / "beacons.csv").write_text("".join(rows[:31]))  # none beyond x = 25 m
        budgets("out of its coverage", scratch, dict(ROUGH))
        write(Path(scratch))
        nodes(large)
