"""Where a command takes its recording from: the site's own files, or a bag."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from icbf_ros.errors import IcbfError

if TYPE_CHECKING:
    from icbf_ros.events import Recording
    from icbf_ros.site.folder import Site


def add_source_arguments(command: ArgumentParser) -> None:
    command.add_argument(
        "--bag", type=Path, metavar="PATH", help="a bag to read instead of the CSV files"
    )
    command.add_argument("--namespace", help="the robot to take from a bag that holds several")
    command.add_argument("--odom-topic", metavar="NAME", help="the bag's odometry; default: odom")


def open_recording(site: "Site", options: Namespace) -> "Recording":
    # Imported here, so that `icbf --help` does not wait for NumPy.
    from icbf_ros.drivers.bag import read_bag
    from icbf_ros.site.recording import read_recording

    if options.bag:
        return read_bag(options.bag, site.settings, options.namespace, options.odom_topic)
    if options.odom_topic is not None:
        raise IcbfError("--odom-topic names a topic of a bag; give --bag too")
    return read_recording(site)
