"""A recording published to `estimator_node` in real time, beside its offline replay."""

import contextlib
import sys

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from benchmarks.accuracy import recorded, rms
from benchmarks.rig import Rig
from benchmarks.sites import read_truth
from icbf_ros.cli.runs import errors
from icbf_ros.drivers.geometry import stamp_of
from icbf_ros.events import Wheels
from icbf_ros.nodes import messages
from icbf_ros.simulation.network import isolate
from icbf_ros.site.folder import Site, load_site
from icbf_ros.site.recording import read_recording


def live_rmse(site: Site) -> float:
    truth = read_truth(site)
    assert truth is not None
    with contextlib.closing(Rig(site)) as rig:
        scans = rig.node.create_publisher(PointCloud2, "beacons/scan", 100)
        odometry = rig.node.create_publisher(Odometry, "odom", 100)
        poses = rig.collect(PoseWithCovarianceStamped, "icbf/pose")
        rig.start("estimator")
        rig.until(scans.get_subscription_count)
        rig.wait(1.0)
        recording = read_recording(site)
        offset = rig.now() - recording.start
        for _, stamp, content in recording.events:
            rig.wait(stamp + offset - rig.now())
            head = messages.header(stamp + offset, "")
            if isinstance(content, Wheels):
                odometry.publish(messages.odometry(head, "", 0j, 0.0, content.twist))
            elif isinstance(content, list):
                scans.publish(messages.scan(head, content))
            if stamp > truth[-1, 0]:
                break
    rows = [(stamp_of(p) - offset, p.pose.pose.position.x, p.pose.pose.position.y) for p in poses]
    return rms(errors(np.array(rows), truth)[:, 1])


if __name__ == "__main__":
    isolate()
    recording_site = load_site(sys.argv[1])
    print(
        f"RMSE {live_rmse(recording_site):.4f} m over DDS, "
        f"{rms(recorded(recording_site)[0]):.4f} m replayed"
    )
