"""Where a command takes its recording from: the site's own files, or a bag."""

from argparse import Namespace
from pathlib import Path

from icbf_ros.drivers.bag import read_bag
from icbf_ros.errors import IcbfError
from icbf_ros.events import Recording
from icbf_ros.site.folder import Site, find_file
from icbf_ros.site.recording import read_recording

BAG_FOLDER = "bag"


def bag_of(site: Site, options: Namespace) -> Path | None:
    """Scans are recorded in bags, so a site with a lidar may hold one."""
    own = find_file(site.folder, BAG_FOLDER)
    given: Path | None = options.bag
    return given or (own if site.settings.has_lidar and own.is_dir() else None)


def open_recording(site: Site, options: Namespace) -> tuple[Site, Recording]:
    """With the site, which has the bag's map if its lidar had none."""
    if bag := bag_of(site, options):
        recording = read_bag(bag, site.settings, options.namespace, options.odom_topic)
        grid = (site.map or recording.map) if site.settings.needs_map else None
        return site._replace(map=grid), recording
    if options.odom_topic is not None:
        raise IcbfError("--odom-topic names a topic of a bag; give --bag too")
    if site.settings.has_lidar:
        raise IcbfError(f"{site.folder}: a lidar's scans are recorded in a bag; give --bag")
    return site, read_recording(site)
