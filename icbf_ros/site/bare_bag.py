"""A bag by itself, as a site with a lidar, no map and no beacons."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from icbf_ros.drivers.bag import first_scan
from icbf_ros.site.beacon_file import no_survey
from icbf_ros.site.folder import Site
from icbf_ros.site.parameters import build
from icbf_ros.tables.notes import Note

_FARTHEST = 20.0  # m; many drivers declare far more than their lidar sees


def load_bare_bag(path: Path, overrides: Mapping[str, Any], namespace: str | None) -> Site:
    """What the overrides do not say of the lidar is taken from its scans."""
    values, notes = {"estimator.use_map": False, **overrides}, []
    topic, declared = first_scan(path, values.get("lidar.topic", "scan"), namespace)
    values["lidar.topic"] = values.get("lidar.topic", topic) if "lidar.type" in values else topic
    if not values.get("lidar.max_range"):
        reach = round(min(declared, _FARTHEST), 3) if declared > 0 else _FARTHEST
        values["lidar.max_range"] = reach
        text = f"no map is used, and the lidar is trusted to {reach:g} m"
        notes.append(Note(f"{text}; -p lidar.max_range:=M says otherwise"))
    settings = build(values, str(path))
    return Site(path, settings, no_survey(settings).beacons, tuple(notes))
