"""Keeping simulated traffic away from real robots."""

import os
import random


def localhost_only() -> dict[str, str]:
    """The environment variables that keep DDS discovery on this host."""
    if os.environ.get("ROS_DISTRO") == "humble":
        return {"ROS_LOCALHOST_ONLY": "1"}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}


def isolate() -> None:
    """Move this process and its children to this host only, on a domain that is not the user's."""
    domains = {str(domain) for domain in range(50, 90)} - {os.environ.get("ROS_DOMAIN_ID")}
    os.environ.update(localhost_only(), ROS_DOMAIN_ID=random.SystemRandom().choice(sorted(domains)))
    for name in (
        "ROS_DISCOVERY_SERVER",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "FASTDDS_BUILTIN_TRANSPORTS",
        "CYCLONEDDS_URI",
    ):
        os.environ.pop(name, None)
