"""The lidar's mount and latency, from simulated drives."""

import numpy as np
import pytest

from icbf_ros.calibration.lidar import calibrate_lidar
from icbf_ros.calibration.report import Verdict
from icbf_ros.cli.main import main
from icbf_ros.events import Event, StartPose, Wheels
from icbf_ros.plane import Twist
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.simulation.goal import GoalController
from icbf_ros.simulation.plant import advance, start_state
from icbf_ros.simulation.sensors import Sensors
from icbf_ros.site.folder import load_site

EPOCH, DT = 1.7e9, 0.05
TOUR = {"sim.duration": 24, "sim.waypoints": [4, -0.5, 1.5, 0, 3, 1, 3.8, 0, 1.3, 0.5, 3, -0.6]}


def drive(**truth):
    """Around the first room of `corridors`, with every second scan."""
    site = load_site("corridors", TOUR | {f"lidar.{name}": value for name, value in truth.items()})
    settings, sensors = site.settings, Sensors(site.beacons, site.settings, site.map)
    state, driver = start_state(settings, site.beacons), GoalController(settings)
    events = [Event(0.0, 0.0, StartPose(state.position, state.yaw, (0.1, 0.05)))]
    for time in np.arange(0, settings.sim.duration, DT).tolist():
        events += sensors.sense(time, state)
        state = advance(state, driver.command(time, state.position, state.yaw), 0j, DT, settings)
    return [
        Event(EPOCH + arrival, EPOCH + stamp, content)
        for arrival, stamp, content in events
        if not (isinstance(content, Scan) and round(10 * stamp) % 2)
    ]


def test_a_wrong_mount_and_latency_are_found(tmp_path, capsys):
    write_bag = pytest.importorskip("icbf_ros.drivers.bag_writer").write_bag
    events = drive(offset=[0.24, -0.05], yaw=0.1, latency=0.08)
    write_bag(tmp_path / "bag", events, load_site("corridors").settings)
    words = ["corridors", "--bag", str(tmp_path / "bag"), "-p", "lidar.yaw:=0"]
    assert main(["calibrate", *words, "--out", str(tmp_path / "out")]) == 0
    assert "4 of 4 values changed" in capsys.readouterr().out
    lidar = load_site(tmp_path / "out").settings.lidar
    found = *lidar.offset, lidar.yaw, lidar.latency
    assert found == pytest.approx((0.24, -0.05, 0.1, 0.08), abs=0.02)


def test_what_only_half_of_the_drive_shows_is_not_taken():
    """The driver is late for the first half only. A short drive shows nothing."""
    site, middle = load_site("corridors"), EPOCH + 14
    events = [event for event in drive(latency=0.12) if event.arrival < middle]
    events += [event for event in drive() if event.arrival >= middle]
    found = calibrate_lidar(site, events)
    assert found.values[-1].verdict is Verdict.UNPROVEN
    assert found.settings == site.settings
    assert {value.verdict for value in calibrate_lidar(site, events[:60]).values} == {
        Verdict.UNSEEN
    }


def test_a_lag_within_one_sample_of_slow_odometry_is_not_put_on_the_lidar():
    def slowly(events):
        wheels = [event for event in events if isinstance(event.content, Wheels)]
        for index in range(0, len(wheels) - 3, 4):
            twists = np.array([event.content.twist for event in wheels[index : index + 4]])
            linear, angular = twists.mean(axis=0)
            yield wheels[index + 3]._replace(content=Wheels(Twist(linear, angular.real)))

    events, site = drive(latency=0.1), load_site("corridors")
    others = [event for event in events if not isinstance(event.content, Wheels)]
    found = calibrate_lidar(site, sorted([*others, *slowly(events)], key=lambda e: e.arrival))
    assert found.values[-1].fitted == pytest.approx(0.1, abs=0.04)
    assert found.settings.lidar.latency == 0
    assert any("every 0.20 s" in sentence for sentence in found.advice)
