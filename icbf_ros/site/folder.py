"""A site folder: finding it, and reading its beacons and parameters."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from icbf_ros.errors import IcbfError
from icbf_ros.sensing.beacons import BeaconMap, canonical_id, fewest_beacons
from icbf_ros.settings import Settings
from icbf_ros.site.parameters import build, read_parameters, write_parameters
from icbf_ros.site.table import Column, read_table, write_table

MOST_BEACONS = 10_000
_FARTHEST = 1e8  # m from the origin
_COLUMNS = {
    "id": Column("text"),
    "x": Column("length"),
    "y": Column("length"),
    "z": Column("length", required=False),
}


class Site(NamedTuple):
    folder: Path
    settings: Settings
    beacons: BeaconMap


def config_folder() -> Path:
    """`config/` of a checkout, or of the prefix that pip or colcon installed into."""
    here = Path(__file__).resolve()
    if (here.parents[2] / "package.xml").is_file():
        return here.parents[2] / "config"
    for prefix in (*Path(__file__).parents, *here.parents):
        if (prefix / "share/icbf_ros/config").is_dir():
            return prefix / "share/icbf_ros/config"
    raise IcbfError(f"{here.parents[1]}: installed without share/icbf_ros/config; reinstall it")


def find_file(folder: Path, name: str) -> Path:
    """The file of that name in any letter case, or where it should be."""
    if (folder / name).exists():
        return folder / name
    return next(
        (path for path in sorted(folder.iterdir()) if path.name.lower() == name), folder / name
    )


def load_site(name: str | Path, overrides: Mapping[str, Any] | None = None) -> Site:
    """A site from its folder or, failing that, the bundled site of that name."""
    folder = Path(name).expanduser()
    if not folder.is_dir() or not find_file(folder, "beacons.csv").exists():
        bundled = {path.name: path for path in sorted((config_folder() / "sites").iterdir())}
        folder = bundled.get(str(name), folder)
        if not folder.is_dir():
            raise IcbfError(
                f"{name}: no such site folder; the bundled ones are {', '.join(bundled)}"
            )
    parameters = find_file(folder, "params.yaml")
    values = read_parameters(parameters)
    if "beacons_file" in values:
        values["beacons_file"] = str(folder / values["beacons_file"])
    values = {"beacons_file": str(find_file(folder, "beacons.csv")), **values, **(overrides or {})}
    settings = build(values, str(parameters))
    beacons = read_beacons(settings)
    absolute = str(Path(settings.beacons_file).resolve())
    return Site(folder, dataclasses.replace(settings, beacons_file=absolute), beacons)


def read_beacons(settings: Settings) -> BeaconMap:
    if not settings.beacons_file:
        raise IcbfError("beacons_file is not set; pass -p beacons_file:=SITE/beacons.csv")
    path = Path(settings.beacons_file)
    lines: dict[str, int] = {}
    rows = []
    for line, (name, x, y, z) in read_table(path, _COLUMNS, MOST_BEACONS, 20):
        first = lines.setdefault(canonical_id(name), line)
        if first != line:
            raise IcbfError(f"{path}: line {line}: duplicate id '{name}', first on line {first}")
        if name.lower() in ("total", "sum"):
            raise IcbfError(
                f"{path}: line {line}: '{name}' is a totals row, not a beacon; remove it"
            )
        if max(abs(x), abs(y), abs(z)) > _FARTHEST:
            raise IcbfError(
                f"{path}: line {line}: a coordinate is over the limit of {_FARTHEST:g} m"
            )
        rows.append((name, x, y, z))
    blank = [line for line, row in zip(lines.values(), rows, strict=True) if math.isnan(row[3])]
    if 0 < len(blank) < len(rows):
        raise IcbfError(f"{path}: line {blank[0]}, column z: empty, though other beacons have one")
    needed, places = fewest_beacons(settings.sensor), len({row[1:3] for row in rows})
    if places < needed:
        raise IcbfError(
            f"{path}: too few beacons: {places} in distinct places, and sensor.measures "
            f"'{settings.sensor.measures}' needs at least {needed}"
        )
    return BeaconMap([(*row[:3], 0.0) for row in rows] if blank else rows, settings.sensor)


def write_site(folder: Path, site: Site) -> None:
    write_table(folder / "beacons.csv", ",".join(_COLUMNS), site.beacons.rows)
    write_parameters(folder / "params.yaml", site.settings)
