"""`icbf place`: how many beacons an area needs, and where."""

import math
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from icbf_ros.cli.console import Progress, can_draw, open_site
from icbf_ros.cli.output import Output
from icbf_ros.cli.plan import Plan
from icbf_ros.coverage.safe_set import grid_around
from icbf_ros.errors import IcbfError
from icbf_ros.placement.area import Area, Floor
from icbf_ros.placement.candidates import reach_of
from icbf_ros.placement.proposal import AIM, MOST_NEW, Proposal, covered, propose, usual_height
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings
from icbf_ros.site.folder import Site, site_files, write_site

_SHORTEST, _LONGEST, _FARTHEST = 0.1, 1e4, 1e8  # m
_LISTED = 20  # beacons


def run(options: Namespace) -> int:
    area = _area(options.area)
    if options.add is not None and not 0 <= options.add <= MOST_NEW:
        raise IcbfError(f"--add must be from 0 to {MOST_NEW}")
    site = open_site(options, unfinished=True)
    if site.settings.barrier.mode == "avoid":
        raise IcbfError("place covers an area with beacons, but barrier.mode is avoid")
    height = _height(site, options.height)
    with Output(options.out, [*site_files(site), "map.png"], site.folder) as folder:
        floor = _floor(site, area)
        with Progress("place") as progress:
            proposal = propose(
                floor,
                site.beacons,
                site.settings,
                height,
                add=options.add,
                spare=options.redundant,
                progress=progress.show,
            )
        placed = site._replace(beacons=proposal.beacons)
        print(*_new_beacons(proposal), sep="\n")
        met = _report_cover(floor, site, proposal, options)
        write_site(folder, placed)
        if can_draw():
            _draw(folder, placed, area, len(proposal.mounted))
    print(f"wrote {options.out}")
    return 0 if met or options.add is not None else 1


def _area(corners: list[float]) -> Area:
    if not all(abs(value) < _FARTHEST for value in corners):
        raise IcbfError(f"--area must be four numbers within {_FARTHEST:g} m of the origin")
    (left, right), (bottom, top) = sorted(corners[::2]), sorted(corners[1::2])
    if not all(_SHORTEST <= side <= _LONGEST for side in (right - left, top - bottom)):
        raise IcbfError(
            f"--area is {right - left:g} x {top - bottom:g} m, but each side must be from "
            f"{_SHORTEST:g} to {_LONGEST:g} m; give two opposite corners, as X1 Y1 X2 Y2"
        )
    return Area(complex(left, bottom), complex(right, top))


def _height(site: Site, given: float | None) -> float:
    sensor = site.settings.sensor
    height = usual_height(site.beacons, sensor) if given is None else given
    if not abs(height - sensor.offset[2]) < min(reach_of(sensor), _LONGEST):
        raise IcbfError(
            f"a beacon at a height of {height:g} m is out of reach of the sensor, which is at "
            f"{sensor.offset[2]:g} m; give another --height"
        )
    return height


def _floor(site: Site, area: Area) -> Floor:
    poses = site.settings.sim.start, site.settings.estimator.initial_pose
    starts = tuple(complex(*pose[:2]) for pose in poses if pose)
    floor = Floor(area, site.beacons.sight.walls, starts)
    if not floor.cells.any():
        raise IcbfError(f"{site.settings.walls_file}: all of --area is inside its walls")
    line = f"area: {area.size.real:g} x {area.size.imag:g} m"
    if not floor.cells.all():
        line += f", of which {floor.square_metres:.1f} m^2 is open floor"
    if floor.pockets >= 0.05:
        line += f"; {floor.pockets:.1f} m^2 that walls close off is left out"
    print(line, flush=True)
    return floor


def _new_beacons(proposal: Proposal) -> Iterator[str]:
    beacons, new = proposal.beacons, len(proposal.mounted)
    old = len(beacons.rows) - new
    yield f"beacons: {old} kept, {new} new"
    mount = "on a wall" if beacons.sight.walls else "on the edge"
    for index, mounted in enumerate(proposal.mounted[:_LISTED], old):
        (name, x, y, z), facing = beacons.rows[index], beacons.facings[index]
        faces = "" if facing is None else f", facing {math.degrees(facing):.0f} degrees"
        where = mount if mounted else "in the open"
        yield f"  {name:>4}  x {x:7.2f}  y {y:7.2f}  z {z:.2f}  {where}{faces}"
    if new > _LISTED:
        yield f"  and {new - _LISTED} more, in beacons.csv"


def _report_cover(floor: Floor, site: Site, proposal: Proposal, options: Namespace) -> bool:
    """Whether the aim is met."""
    before, spare_before = _shares(floor, site.beacons, site.settings)
    after, spare_after = _shares(floor, proposal.beacons, site.settings)
    print(
        f"covered: {_percent(after)}, was {_percent(before)}; "
        f"if any one beacon fails: {_percent(spare_after)}, was {_percent(spare_before)}"
    )
    sensor, met = site.settings.sensor, (spare_after if options.redundant else after) >= AIM
    if min(sensor.fade_range, sensor.max_range) == math.inf:
        print("note: every beacon is taken to be heard from any distance; set sensor.fade_range")
    if not met:
        bare = floor.square_metres * (1 - before)
        print(f"the aim of {AIM:.0%} is NOT met: {_why_not(site, proposal, options.add, bare)}")
    elif proposal.hurried and options.add is None:
        print("note: the search ended at its limit on time, so fewer beacons may do")
    return met


def _shares(floor: Floor, beacons: BeaconMap, settings: Settings) -> list[float]:
    """Of the floor that is covered, and that stays so if any one beacon fails."""
    return [float(covered(floor, beacons, settings, spare=spare).mean()) for spare in (False, True)]


def _percent(share: float) -> str:
    """Rounded down, so that 100% is all."""
    return f"{math.floor(share * 1000) / 10:.1f}%"


def _why_not(site: Site, proposal: Proposal, add: int | None, bare: float) -> str:
    """`bare` is the area that the existing beacons leave uncovered."""
    if add is not None:
        return f"no way was found with --add {add}; without --add, it adds as many as it takes"
    advice = "a larger barrier.max_position_std, or a sensor that reaches further"
    fewest = bare / (math.pi * reach_of(site.settings.sensor) ** 2)
    if max(len(proposal.mounted), fewest) >= MOST_NEW:
        return f"it would take more than the limit of {MOST_NEW}; try a smaller area, {advice}"
    if proposal.hurried:
        return f"the search ended at its limit on time; try a smaller area, {advice}"
    return f"more beacons did not help; try a wider area, a lower --height, {advice}"


def _draw(folder: Path, site: Site, area: Area, new: int) -> None:
    from icbf_ros.cli.pictures.map import draw_map

    pad = 1 + abs(area.size) / 12
    near = [
        b.position
        for b in site.beacons.beacons
        if area.depth(np.array(b.position)) > -2 * abs(area.size)
    ]
    grid = grid_around(np.array([area.low, area.high, *near]), pad, 0.02, most_cells=150_000)
    plan = Plan(site)
    with Progress("map") as progress:
        values, spare = plan.fields(grid, progress)
    draw_map(folder / "map.png", plan, grid, values, spare, area, new)
