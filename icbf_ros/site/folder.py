"""A site folder: finding it, and reading and writing its beacons, parameters and maps."""

import dataclasses
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from icbf_ros.errors import IcbfError, naming
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings
from icbf_ros.site.beacon_file import no_survey, read_survey, write_beacons
from icbf_ros.site.bundled import bundled_sites
from icbf_ros.site.bundled import config_folder as config_folder
from icbf_ros.site.geodesy import Origin
from icbf_ros.site.parameter_file import read_parameters, read_yaml, write_parameters
from icbf_ros.site.parameters import build
from icbf_ros.site.walls import map_notes, read_map, yaw_notes
from icbf_ros.tables.notes import Note
from icbf_ros.tables.text import read_text

_SITE_FILES = ("beacons.csv", "beacons.xlsx", "params.yaml", "walls.yaml", "map.yaml")
_PICTURES = ("map.png", "run.png", "calibration.png", "keepout.pgm")  # that the commands write


class Site(NamedTuple):
    folder: Path
    settings: Settings
    beacons: BeaconMap
    notes: tuple[Note, ...] = ()
    origin: Origin | None = None  # of the map, if the survey gave latitude and longitude
    map: Occupancy | None = None  # what the lidar sees, if there is a lidar and a map.yaml
    stated: frozenset[str] = frozenset()  # the parameters that are not left to their defaults

    @property
    def looks_wrong(self) -> bool:
        return any(note.wrong for note in self.notes)


def find_file(folder: Path, name: str) -> Path:
    """The file of that name in any letter case, or where it should be."""
    if (folder / name).exists():
        return folder / name
    return next(
        (path for path in sorted(folder.iterdir()) if path.name.lower() == name), folder / name
    )


def load_site(
    name: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    namespace: str | None = None,
    unfinished: bool = False,
) -> Site:
    """A site from its folder or, failing that, the bundled site of that name.

    `namespace` is the nodes', if it is known: it chooses among the blocks of `params.yaml`.
    An `unfinished` site may have too few beacons for a fix, or no survey at all.
    """
    try:
        folder = _find_folder(name)
        parameters = find_file(folder, "params.yaml")
        values, notes = read_parameters(parameters, namespace)
        paths = _paths(folder, values, notes)
    except OSError as error:
        raise IcbfError(f"{error.filename or name}: {error.strerror}") from None
    settings = build({**values, **paths, **(overrides or {})}, str(parameters))
    walls_file = _existing("walls_file", settings.walls_file)
    map_file = _existing("map_file", settings.map_file) if settings.has_lidar else ""
    named = values.get("beacons_file") or "beacons_file" in (overrides or {})
    blank = not named and _is_blank(Path(settings.beacons_file))
    if blank and (unfinished or settings.has_lidar):
        survey = no_survey(settings)
    else:
        survey = read_survey(settings, unfinished=unfinished)
    unsurveyed = settings.has_lidar and (blank or not settings.beacons_file)
    beacons_file = "" if unsurveyed else Path(settings.beacons_file).resolve()
    settings = dataclasses.replace(
        settings, beacons_file=str(beacons_file), walls_file=walls_file, map_file=map_file
    )
    grid = read_map(Path(settings.map_file)) if settings.map_file else None
    if grid:
        notes += map_notes(Path(map_file), grid)
    if walls := survey.beacons.sight.walls:
        notes += yaw_notes(Path(walls_file), walls.yaw, applied=True)
    notes, stated = [*notes, *survey.notes], frozenset((*values, *(overrides or ())))
    return Site(folder, settings, survey.beacons, tuple(notes), survey.origin, grid, stated)


def site_files(site: Site) -> list[str]:
    """The names that `write_site` writes, and those that would be read as part of its site."""
    names = [name for name in _SITE_FILES if name != "map.yaml" or site.settings.has_lidar]
    return [*names, *(copy.image_name for copy in _map_copies(site.settings).values())]


def write_site(folder: Path, site: Site) -> None:
    if site.beacons.rows or not site.settings.has_lidar:
        write_beacons(folder / "beacons.csv", site.beacons)
    write_parameters(folder / "params.yaml", site.settings)
    for description, (text, image, name) in _map_copies(site.settings).items():
        with naming(folder / description):
            (folder / description).write_text(text, encoding="utf-8")
        if image.resolve() != (folder / name).resolve():
            with (
                image.open("rb") as source,
                naming(folder / name),
                (folder / name).open("wb") as to,
            ):
                shutil.copyfileobj(source, to)


def _existing(parameter: str, path: str) -> str:
    absolute = path and str(Path(path).absolute())
    if absolute and not Path(absolute).is_file():
        raise IcbfError(f"{absolute}: no such file, though {parameter} names it")
    return absolute


def _is_blank(path: Path) -> bool:
    if not path.exists():
        return not path.is_symlink()
    return path.is_file() and path.stat().st_size < 8 and not read_text(path).strip()


def _find_folder(name: str | Path) -> Path:
    try:
        folder = Path(name).expanduser()
    except RuntimeError:  # ~nobody
        folder = Path(name)
    if folder.is_dir() and any(find_file(folder, each).exists() for each in _SITE_FILES):
        return folder
    bundled = bundled_sites()
    folder = bundled.get(str(name), folder)
    if not folder.is_dir():
        raise IcbfError(f"{name}: no such site folder; the bundled ones are {', '.join(bundled)}")
    return folder


def _paths(folder: Path, values: Mapping[str, Any], notes: list[Note]) -> dict[str, str]:
    """Of the survey and the maps: as `params.yaml` names them, or else as they are found."""
    text, workbook = find_file(folder, "beacons.csv"), find_file(folder, "beacons.xlsx")
    if text.exists() and workbook.exists() and not values.get("beacons_file"):
        notes.append(Note(f"{workbook.name}: not read, because there is a {text.name}"))
    walls, seen = find_file(folder, "walls.yaml"), find_file(folder, "map.yaml")
    found = {
        "beacons_file": str(workbook if workbook.exists() and not text.exists() else text),
        "walls_file": str(walls) if walls.exists() else "",
        "map_file": str(seen) if seen.exists() else "",
    }
    return {key: str(folder / values[key]) if values.get(key) else found[key] for key in found}


class _MapCopy(NamedTuple):
    text: str  # of its description
    image: Path
    image_name: str


def _map_copies(settings: Settings) -> dict[str, _MapCopy]:
    """By the names of their descriptions."""
    copies, taken = {}, [*_PICTURES]
    for name, path, stem in (
        ("walls.yaml", settings.walls_file, "walls"),
        ("map.yaml", settings.map_file, "lidar_map"),
    ):
        if path:
            copies[name] = _map_copy(Path(path), taken, stem)
            taken.append(copies[name].image_name.lower())
    return copies


def _map_copy(path: Path, taken: list[str], stem: str) -> _MapCopy:
    """Its image gets that stem if its own name is taken."""
    root, text = read_yaml(path), read_text(path)
    pairs = root.value if isinstance(root, yaml.MappingNode) else ()
    node = next((value for key, value in pairs if key.value == "image"), None)
    if not isinstance(node, yaml.ScalarNode) or not (path.parent / node.value).is_file():
        raise IcbfError(f"{path}: its `image` must name the map's picture, which must exist")
    image = path.parent / node.value
    name = f"{stem}{image.suffix}" if image.name.lower() in taken else image.name
    if name != node.value:
        quoted = json.dumps(name, ensure_ascii=False)
        text = text[: node.start_mark.index] + quoted + text[node.end_mark.index :]
    return _MapCopy(text, image, name)
