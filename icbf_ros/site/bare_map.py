"""A Nav2 map by itself, as a site with a lidar and no beacons."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from icbf_ros.errors import IcbfError
from icbf_ros.site.beacon_file import no_survey
from icbf_ros.site.folder import Site
from icbf_ros.site.parameters import build
from icbf_ros.site.walls import map_notes, read_map


def names_a_map(name: str) -> bool:
    path = Path(name)
    return path.suffix.lower() in (".yaml", ".yml") and not path.is_dir()


def load_bare_map(path: Path, overrides: Mapping[str, Any]) -> Site:
    if not path.is_file():
        raise IcbfError(f"{path}: no such map")
    grid = read_map(path)
    settings = build({**overrides, "map_file": str(path.absolute())}, str(path))
    if not settings.has_lidar:
        raise IcbfError(f"{path}: say how far the lidar reaches, as in -p lidar.max_range:=8")
    if settings.beacons_file:
        raise IcbfError(f"{path}: beacons need a site folder, with beacons.csv beside map.yaml")
    notes = map_notes(path, grid)
    beacons, stated = no_survey(settings).beacons, frozenset(overrides)
    return Site(path.parent, settings, beacons, tuple(notes), map=grid, stated=stated)
