"""What the node tests publish and listen to."""

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from helpers import readings_at
from sensor_msgs.msg import Range

from icbf_ros.drivers.geometry import twist_of
from icbf_ros.nodes import messages
from icbf_ros.plane import Twist

OUTSIDE_POSE = {"barrier__pose_topic": "pose", "barrier__pose_type": "PoseStamped"}


def repeat(rig, kind, topic, make, period=0.05, qos=10):
    """Publishes `make()`, one message or a list, for as long as the rig spins."""
    out = rig.node.create_publisher(kind, topic, qos)

    def publish():
        made = make()
        for message in made if isinstance(made, list) else [made]:
            out.publish(message)

    return rig.node.create_timer(period, publish)


def ranges(rig, position, skip=()):
    readings = [r for r in readings_at(rig.site, position) if r.id not in skip]
    return [Range(header=messages.header(rig.now(), r.id), range=r.range) for r in readings]


def forward(rig, stamped=False, speed=0.3):
    kind = messages.command_type(stamped)
    return repeat(
        rig,
        kind,
        "cmd_vel_nominal",
        lambda: messages.command(Twist(complex(speed)), stamped, rig.now(), ""),
    )


def stand_at_the_origin(rig):
    """The pose for a filter on OUTSIDE_POSE, which then needs no estimator."""
    repeat(rig, PoseStamped, "pose", lambda: PoseStamped(header=messages.header(rig.now(), "map")))


def speed(truth):
    return abs(twist_of(truth[-1].twist.twist).linear) if truth else 0.0


def diagnostics(rig):
    arrays = rig.collect(DiagnosticArray, "/diagnostics")
    return lambda: {
        s.name.partition(": ")[2]: s
        for a in arrays
        for s in a.status
        if s.name.startswith(rig.namespace)
    }
