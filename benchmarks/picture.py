"""The README's picture: the template's robot is sent far from its beacons, filtered and not.

python -m benchmarks.picture [SEED]
"""

import sys
from pathlib import Path

from icbf_ros.cli.pictures.run import draw_runs
from icbf_ros.cli.runs import simulate, with_method
from icbf_ros.site.folder import load_site

ROUND = {"sim.waypoints": [40.0, 4.0, 40.0, 28.0, 6.0, 4.0], "sim.duration": 165.0}
PICTURE = Path("out/picture.png")


def main(seed: int = 0) -> None:
    site = load_site("uwb_diff_drive", {**ROUND, "sim.seed": seed})
    sites = {"with the filter": site, "without it": with_method(site, "none")}
    runs = {name: simulate(each, name)[0] for name, each in sites.items()}
    for name, run in runs.items():
        print(f"{name}: {run.summary(site)}")
    PICTURE.parent.mkdir(exist_ok=True)
    draw_runs(PICTURE, site, runs)
    print(f"wrote {PICTURE}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
