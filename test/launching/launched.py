"""What the launch tests share. Without launch_testing each is one skipped test with its reason."""

import contextlib
import importlib.util
import os
import signal
import unittest

import pytest
from helpers import oracle_margin

from icbf_ros.drivers.geometry import pose_of, twist_of
from icbf_ros.site.folder import load_site


def missing(*packages):
    """Why a launch test cannot run here, if it cannot."""
    if not all(importlib.util.find_spec(name) for name in ("launch_ros", "launch_testing")):
        return "launch_testing is not installed"
    from ament_index_python.packages import get_packages_with_prefixes

    absent = sorted({"icbf_ros", *packages} - set(get_packages_with_prefixes()))
    return f"{' and '.join(absent)}: not built or installed, and sourced" if absent else ""


MISSING = missing()
needs_launch = pytest.mark.skipif(bool(MISSING), reason=MISSING)


def describe(*launches):
    """The installed launch files, each given as its name and its arguments."""
    from ament_index_python.packages import get_package_share_directory
    from launch.actions import GroupAction, IncludeLaunchDescription
    from launch.launch_description_sources import PythonLaunchDescriptionSource
    from launch_testing.actions import ReadyToTest

    from launch import LaunchDescription

    share = get_package_share_directory("icbf_ros")
    includes = [
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(f"{share}/launch/{name}.launch.py"),
            launch_arguments=arguments.items(),
        )
        for name, arguments in launches
    ]
    return LaunchDescription([*(GroupAction([include]) for include in includes), ReadyToTest()])


def after_shutdown(case):
    if MISSING:
        return unittest.skip(MISSING)(case)
    from launch_testing import post_shutdown_test

    return post_shutdown_test()(case)


def assert_clean_exits(proc_info, killed=()):
    codes = {info.process_name: info.returncode for info in proc_info}
    assert len(codes) >= 3
    assert codes == {name: -signal.SIGKILL if name.startswith(killed) else 0 for name in codes}


def kill(proc_info, name):
    (process,) = [
        action
        for action in proc_info.processes()
        if action.process_details["name"].startswith(name)
    ]
    os.kill(process.process_details["pid"], signal.SIGKILL)


class Watcher:
    """Listens to the robot in one namespace."""

    def __init__(self, case, site, namespace):
        from diagnostic_msgs.msg import DiagnosticStatus
        from nav_msgs.msg import Odometry

        from benchmarks.rig import Rig

        stack = contextlib.ExitStack()
        case.addCleanup(stack.close)
        self.rig = stack.enter_context(contextlib.closing(Rig(load_site(site), f"/{namespace}")))
        self.truth = self.rig.collect(Odometry, "ground_truth", 5000)
        self.status = self.rig.collect(DiagnosticStatus, "icbf/status")

    def margins(self, last=0):
        return [oracle_margin(self.rig.site, *pose_of(m.pose.pose)) for m in self.truth[-last:]]

    def until_margin_below(self, level):
        self.rig.until(lambda: self.truth and self.margins(1)[0] < level, 90)

    def until_speed(self, condition):
        self.rig.until(
            lambda: self.truth and condition(abs(twist_of(self.truth[-1].twist.twist).linear)), 60
        )

    def says(self, text):
        self.rig.until(lambda: self.status and text in self.status[-1].message)
