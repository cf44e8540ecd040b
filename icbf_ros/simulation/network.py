"""Keeping simulated traffic away from real robots."""

import os
import random
from collections.abc import Mapping

# Those that obey ROS's switch for this host. Zenoh does not: it goes wherever its router leads.
CONFINABLE = ("rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp", "rmw_cyclonedds_cpp")
# Each of these can name a server, a peer or a transport, and wins over that switch.
_WAYS_OUT = (
    "ROS_DISCOVERY_SERVER",
    "ROS2_EASY_MODE",
    "ROS_STATIC_PEERS",
    "FASTDDS_ENVIRONMENT_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
    "CYCLONEDDS_URI",
    "GZ_RELAY",
    "IGN_RELAY",
    "GZ_TRANSPORT_IMPLEMENTATION",
)


def overruled(environment: Mapping[str, str]) -> list[str]:
    """The variables that are set, and could lead off this host."""
    names = [name for name in _WAYS_OUT if environment.get(name)]
    if environment.get("RMW_IMPLEMENTATION", "") not in ("", *CONFINABLE):
        names.append("RMW_IMPLEMENTATION")
    return names


def localhost_only(environment: Mapping[str, str]) -> dict[str, str]:
    """The whole environment, changed so that a process in it discovers this host alone."""
    confined = {name: value for name, value in environment.items() if name not in _WAYS_OUT}
    if "RMW_IMPLEMENTATION" in overruled(environment):
        confined["RMW_IMPLEMENTATION"] = CONFINABLE[0]
    if environment.get("ROS_DISTRO") == "humble":
        confined["ROS_LOCALHOST_ONLY"] = "1"
    else:
        confined["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    confined["SKIP_DEFAULT_XML_FILE"] = "1"  # Fast DDS's profile in the working directory
    return confined | {"GZ_IP": "127.0.0.1", "IGN_IP": "127.0.0.1"}


def isolate() -> None:
    """Move this process and its children to this host only, on a domain that is not the user's.

    Call it before importing rclpy, which chooses the middleware as it loads.
    """
    domains = {str(domain) for domain in range(50, 90)} - {os.environ.get("ROS_DOMAIN_ID")}
    confined = localhost_only(os.environ)
    for name in os.environ.keys() - confined.keys():
        del os.environ[name]
    os.environ.update(confined, ROS_DOMAIN_ID=random.SystemRandom().choice(sorted(domains)))
