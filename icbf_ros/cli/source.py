"""Where a command takes its recording from: the site's own files, or a bag."""

from argparse import Namespace

from icbf_ros.drivers.bag import read_bag
from icbf_ros.errors import IcbfError
from icbf_ros.events import Recording
from icbf_ros.site.folder import Site
from icbf_ros.site.recording import read_recording


def open_recording(site: Site, options: Namespace) -> Recording:
    if options.bag:
        return read_bag(options.bag, site.settings, options.namespace, options.odom_topic)
    if options.odom_topic is not None:
        raise IcbfError("--odom-topic names a topic of a bag; give --bag too")
    return read_recording(site)
