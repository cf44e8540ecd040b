"""The survey: `beacons.csv`, or a workbook, in metres or in latitude and longitude."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from icbf_ros.errors import IcbfError, listed
from icbf_ros.floor.walls import Walls
from icbf_ros.sensing.beacons.model import BeaconMap, canonical_id, fewest_beacons
from icbf_ros.settings import Sensor, Settings
from icbf_ros.site.columns import named
from icbf_ros.site.geodesy import Origin, east_and_north
from icbf_ros.site.plausible_survey import survey_notes
from icbf_ros.site.walls import read_walls
from icbf_ros.tables.notes import Note
from icbf_ros.tables.table import Block, Table, write_table
from icbf_ros.tables.values import Column, is_number

MOST_BEACONS, _MOST_MEGABYTES = 10_000, 20
_FARTHEST = 1e8  # m from the origin
_ID = {"id": Column("text")}
_OPTIONAL = {
    "z": Column("length", required=False),
    "facing": Column("angle", required=False, lenient=True),
    "range_bias": Column("length", required=False, lenient=True),
}
_FORMS = (
    named(_ID | {"x": Column("length"), "y": Column("length")} | _OPTIONAL),
    named(_ID | {"lat": Column("latitude"), "lon": Column("longitude")} | _OPTIONAL),
)


class Survey(NamedTuple):
    beacons: BeaconMap
    notes: tuple[Note, ...]
    origin: Origin | None  # of the map, if the file gave latitude and longitude


class _Row(NamedTuple):
    line: int
    id: str
    x: float
    y: float
    z: float
    facing: float
    range_bias: float


def read_survey(settings: Settings, *, unfinished: bool = False) -> Survey:
    """An `unfinished` one, or one beside a lidar, may have too few beacons for a fix."""
    unfinished = unfinished or settings.has_lidar
    if settings.has_lidar and not settings.beacons_file:
        return no_survey(settings)
    if not settings.beacons_file:
        raise IcbfError("beacons_file is not set; pass -p beacons_file:=SITE/beacons.csv")
    path = Path(settings.beacons_file)
    table = Table(path, _FORMS, "id,x,y,z or id,lat,lon,z", MOST_BEACONS, _MOST_MEGABYTES)
    blocks, origin = list(table), None
    if blocks and "lat" in table.places:
        origin = Origin(*(float(blocks[0].numbers[name][0]) for name in ("lat", "lon")))
    rows = [row for block in blocks for row in _rows(table, block, origin)]
    if unfinished and not rows:
        return no_survey(settings)
    _check_rows(path, rows)
    _check_heights(path, rows)
    if not unfinished:
        _check_enough(path, rows, settings.sensor)
    beacons = BeaconMap(
        [(row.id, row.x, row.y, _or_zero(row.z)) for row in rows],
        settings.sensor,
        facings=[None if math.isnan(row.facing) else row.facing for row in rows],
        range_biases=[_or_zero(row.range_bias) for row in rows],
        walls=_walls(settings),
        detectors=settings.barrier.mode == "avoid",
    )
    notes = [*table.notes, *_unread_heights(table), *survey_notes(path.name, beacons, settings)]
    if origin:
        text = (
            f"{path.name}: x is east and y north of the first beacon, {rows[0].id!r}, at latitude "
            f"{origin.latitude:.8f} and longitude {origin.longitude:.8f} (WGS 84)"
        )
        notes.insert(0, Note(text))
    return Survey(beacons, tuple(notes), origin)


def no_survey(settings: Settings) -> Survey:
    """Of a site whose beacons are still to be placed."""
    return Survey(BeaconMap([], settings.sensor, walls=_walls(settings)), notes=(), origin=None)


def write_beacons(path: Path, beacons: BeaconMap) -> None:
    """The optional columns only if some beacon has a value there."""
    optional: dict[str, Sequence[float | None]] = {}
    if any(facing is not None for facing in beacons.facings):
        optional["facing"] = beacons.facings
    if any(beacons.range_biases):
        optional["range_bias"] = beacons.range_biases
    rows = [(*row, *more) for row, *more in zip(beacons.rows, *optional.values(), strict=True)]
    write_table(path, ",".join(["id,x,y,z", *optional]), rows)


def _walls(settings: Settings) -> Walls | None:
    """Beside a lidar's map, which is never turned, they lie as that does."""
    path, turned = settings.walls_file, not settings.has_lidar
    return read_walls(Path(path), settings.walls.furniture, turned=turned) if path else None


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


def _rows(table: Table, block: Block, origin: Origin | None) -> Iterator[_Row]:
    if origin:
        points = east_and_north(table.path, block, origin)
        block.numbers.update(x=points.real, y=points.imag)
    for name in _OPTIONAL.keys() - table.places.keys():  # it may have failed in a later block
        block.numbers.pop(name, None)
    columns = [block.column(name).tolist() for name in ("x", "y", *_OPTIONAL)]
    return map(_Row._make, zip(block.lines.tolist(), block.ids, *columns, strict=True))


def _check_rows(path: Path, rows: Sequence[_Row]) -> None:
    lines: dict[str, int] = {}
    for row in rows:
        where, first = f"{path}: line {row.line}", lines.setdefault(canonical_id(row.id), row.line)
        if first != row.line:
            raise IcbfError(f"{where}: duplicate id {listed([row.id])}, first on line {first}")
        if row.id.lower() in ("total", "sum"):
            raise IcbfError(f"{where}: '{row.id}' is a totals row, not a beacon; remove it")
        if max(abs(row.x), abs(row.y), abs(row.z)) > _FARTHEST:
            raise IcbfError(f"{where}: a coordinate is over the limit of {_FARTHEST:g} m")


def _check_heights(path: Path, rows: Sequence[_Row]) -> None:
    blank = [row.line for row in rows if math.isnan(row.z)]
    if 0 < len(blank) < len(rows):
        raise IcbfError(f"{path}: line {blank[0]}, column z: empty, though other beacons have one")


def _check_enough(path: Path, rows: Sequence[_Row], sensor: Sensor) -> None:
    needed, places = fewest_beacons(sensor), len({(row.x, row.y) for row in rows})
    if places < needed:
        raise IcbfError(
            f"{path}: too few beacons: {places} in distinct places, and sensor.measures "
            f"'{sensor.measures}' needs at least {needed}"
        )


def _unread_heights(table: Table) -> Iterator[Note]:
    """In a survey without heights, an ignored column of numbers may be just them."""
    for label, cells in () if "z" in table.places else table.ignored.items():
        if all(map(is_number, cells)):
            text = (
                f"{table.path.name}: there is no z, so every beacon is at height 0; "
                f"if '{label}' is the height, name it z"
            )
            yield Note(text, wrong=not all(cell.strip().isdigit() for cell in cells))
