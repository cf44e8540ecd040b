"""`icbf check --nav2`: what nav2.launch.py would make of a Nav2 parameter file."""

import os
from argparse import Namespace
from collections.abc import Iterator

from icbf_ros.errors import IcbfError
from icbf_ros.site.folder import Site
from icbf_ros.site.nav2 import DISTROS, add_mask, amcl_settings, odometry_topic, wire
from icbf_ros.site.nav2_file import Nav2File
from icbf_ros.site.parameters import check


def wiring_lines(site: Site, options: Namespace) -> Iterator[str]:
    """Raises IcbfError for a file that cannot be wired safely."""
    sourced, namespace = os.environ.get("ROS_DISTRO", ""), (options.namespace or "").strip("/")
    distro = options.distro or (sourced if sourced in DISTROS else "jazzy")
    file = Nav2File.read(options.nav2, namespace)
    try:
        wiring = wire(DISTROS[distro], file, namespace)
        if site.settings.has_mask:
            add_mask(file, namespace)
    except IcbfError as error:
        raise IcbfError(f"{options.nav2}: {error}") from None
    taken, theirs = amcl_settings(file, site.stated), amcl_settings(file, ())
    check(taken, f"{options.nav2}: amcl")
    yield f"Nav2 on {distro}, with {'TwistStamped' if wiring.stamped else 'Twist'}:"
    yield f"  {wiring.chain}"
    yield from (f"  remapped: {source} -> {target}" for source, target in wiring.rules)
    yield f"  taken: the odometry's topic, {odometry_topic(file)}"
    for name, value in theirs.items():
        verb = "taken from amcl" if name in taken else "not taken, for the site sets it"
        yield f"  {verb}: {name} = {value}"
    yield from (f"  changed: {change}" for change in file.changes)
    if wiring.has_mux:
        yield "  a mux's lock sends no zero, so give the filter that lock too: lock_topic:=TOPIC"
    if wiring.base_topic not in ("", "cmd_vel"):
        yield f"  whatever joins the commands after {wiring.base_topic} is not filtered"
