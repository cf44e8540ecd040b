"""`icbf place`: how many beacons an area needs, and where."""

import math
import time
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import label

from icbf_ros.cli.console import Progress, can_draw, open_site
from icbf_ros.cli.output import Output
from icbf_ros.cli.plan import Plan
from icbf_ros.coverage.safe_set import grid_around
from icbf_ros.coverage.zones import Zone
from icbf_ros.errors import IcbfError
from icbf_ros.floor.walls import Walls
from icbf_ros.placement.area import Area, Floor
from icbf_ros.placement.candidates import reach_of
from icbf_ros.placement.proposal import (
    AIM,
    DEADLINE,
    MOST_NEW,
    Proposal,
    covered,
    propose,
    usual_height,
)
from icbf_ros.safety.budget.fixes import Criterion
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings
from icbf_ros.site.beacon_file import no_survey
from icbf_ros.site.folder import Site, site_files, write_site

_SHORTEST, _LONGEST, _FARTHEST = 0.1, 1e4, 1e8  # m
_LISTED = 20  # beacons
_DRAWN = 1.5e7  # cells times beacons, which take a few seconds to draw
_GUESSED = 0.05  # of the floor
_BRIEFEST = 10.0  # s that the search gets, however long the map took
_CUT_SHORT = "the search was cut short at its limit on effort"
_BLIND_CELL, _SPECK = 0.1, 0.3  # m, and m^2: a smaller forbidden patch is not worth a beacon


def run(options: Namespace) -> int:
    started, area = time.monotonic(), _area(options.area) if options.area else None
    if options.add is not None and not 0 <= options.add <= MOST_NEW:
        raise IcbfError(f"--add must be from 0 to {MOST_NEW}")
    site = _with_walls(open_site(options, unfinished=True))
    if site.settings.barrier.mode == "avoid":
        raise IcbfError("place covers an area with beacons, but barrier.mode is avoid")
    plan, height = Plan(site), _height(site, options.height)
    with Output(options.out, [*site_files(site), "map.png"], site.folder) as folder:
        floor, new, met = _floor(plan, area), 0, True
        if plan.lidar_map:
            floor = _blind_part(plan, floor, spare=options.redundant)
        if floor.cells.any():
            with Progress("place") as progress:
                proposal = propose(
                    floor,
                    site.beacons,
                    _aim(site.settings),
                    height,
                    add=options.add,
                    spare=options.redundant,
                    lidar_map=plan.lidar_map,
                    seconds=max(started + DEADLINE - time.monotonic(), _BRIEFEST),
                    progress=progress.show,
                )
            print(*_new_beacons(proposal), sep="\n")
            met, new = _report_cover(floor, plan, proposal, options), len(proposal.mounted)
            plan = Plan(site._replace(beacons=proposal.beacons), plan.lidar_map)
        else:
            print(
                "no beacon is needed: the lidar is nowhere blind for longer than the budget allows"
            )
        write_site(folder, plan.site)
        if can_draw():
            _draw(folder, plan, area, new)
    print(f"took {time.monotonic() - started:.0f} s\nwrote {options.out}")
    return 0 if met or options.add is not None else 1


def _with_walls(site: Site) -> Site:
    """Unless walls.yaml says otherwise, what a lidar sees is taken to block a beacon too."""
    if site.settings.walls_file or not site.map:
        return site
    settings = replace(site.settings, walls_file=site.settings.map_file)
    walls = no_survey(settings).beacons.sight.walls
    return site._replace(settings=settings, beacons=_behind(walls, site.beacons, settings))


def _behind(walls: Walls | None, old: BeaconMap, settings: Settings) -> BeaconMap:
    """The same beacons with other walls."""
    return BeaconMap(
        old.rows, settings.sensor, facings=old.facings, range_biases=old.range_biases, walls=walls
    )


def _aim(settings: Settings) -> Settings:
    """With a lidar, the beacons are to give what the error budget counts as a fix."""
    if not (settings.has_lidar and settings.has_budget):
        return settings
    threshold = Criterion(settings).threshold
    return replace(settings, barrier=replace(settings.barrier, lambda_s=threshold))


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


def _floor(plan: Plan, area: Area | None) -> Floor:
    settings, walls = plan.site.settings, plan.site.beacons.sight.walls
    reachable = plan.floor if plan.lidar_map or not area else None
    if not (area or reachable):
        raise IcbfError("the site has no map, so --area must say what to cover, as X1 Y1 X2 Y2")
    source = settings.map_file or settings.walls_file
    if reachable and not reachable.cells.any():
        raise IcbfError(f"{source}: it has no free space that is wide enough for robot.radius")
    whole_map = area is None
    if reachable and whole_map:
        whole = Area.around(reachable.walls.centres(reachable.cells))
        area, line = whole.grown(reachable.walls.resolution / 2), "the whole map"
    else:
        line = "area"
    assert area
    floor = Floor(area, walls, plan.starts, radius=settings.robot.radius, reachable=reachable)
    if not floor.cells.any():
        raise IcbfError(f"{source}: all of --area is inside its walls, or unknown")
    line += f": {area.size.real:.4g} x {area.size.imag:.4g} m"
    if not floor.cells.all():
        line += f", of which {floor.open:.1f} m^2 is open floor"
    if floor.pockets >= 0.05:
        line += f"; {floor.pockets:.1f} m^2 that walls close off is left out"
    print(line, flush=True)
    if whole_map and reachable and reachable.endless:
        print("note: no wall closes the floor in; if some of it is outdoors, give --area")
    return floor


def _blind_part(plan: Plan, floor: Floor, *, spare: bool) -> Floor:
    """What the error budget forbids. With `spare`, it counts on none of the existing beacons."""
    site = plan.site
    if spare:
        plan = Plan(site._replace(beacons=no_survey(site.settings).beacons), plan.lidar_map)
    grid = grid_around(np.array(floor.area), 0.0, _BLIND_CELL, most_cells=1e6)
    forbidden = plan.zones(grid, plan.lambda_min(grid)) == Zone.FORBIDDEN
    patches, _ = label(
        forbidden & floor.holds(grid.centres) & (floor.area.depth(grid.centres) >= 0)
    )
    sizes = np.bincount(patches.ravel())[patches] * grid.resolution**2
    blind = Walls((patches > 0) & (sizes >= _SPECK), grid.origin, grid.resolution)
    if area := blind.occupied.sum() * grid.resolution**2:
        print(
            f"to cover: {area:.1f} m^2, where the lidar is blind for longer than the budget allows"
        )
    return Floor(floor.area, floor.walls, reachable=plan.floor, wanted=blind.solid)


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


def _report_cover(floor: Floor, plan: Plan, proposal: Proposal, options: Namespace) -> bool:
    """Whether the aim is met."""
    site = plan.site
    before, spare_before = _shares(floor, site.beacons, plan)
    after, spare_after = _shares(floor, proposal.beacons, plan)
    print(
        f"covered: {_percent(after)}, was {_percent(before)}; "
        f"if any one beacon fails: {_percent(spare_after)}, was {_percent(spare_before)}"
    )
    sensor, met = site.settings.sensor, (spare_after if options.redundant else after) >= AIM
    if min(sensor.fade_range, sensor.max_range) == math.inf:
        print("note: every beacon is taken to be heard from any distance; set sensor.fade_range")
    if (guessed := after - _share_for_certain(floor, proposal.beacons, plan)) > _GUESSED:
        print(
            f"note: {guessed:.0%} is covered only by sight through unknown cells; if "
            "walls stand there, draw them in, or lower the map's occupied_thresh"
        )
    if not met:
        bare = floor.square_metres * (1 - before)
        print(f"the aim of {AIM:.0%} is NOT met: {_why_not(site, proposal, options.add, bare)}")
    elif proposal.hurried and options.add is None:
        print(f"note: {_CUT_SHORT}, so fewer beacons may do")
    return met


def _shares(floor: Floor, beacons: BeaconMap, plan: Plan) -> list[float]:
    """Of the floor that is covered, and that stays so if any one beacon fails."""
    aim = _aim(plan.site.settings)
    cases = (covered(floor, beacons, aim, plan.lidar_map, spare=spare) for spare in (False, True))
    return [float(safe.mean()) for safe in cases]


def _share_for_certain(floor: Floor, beacons: BeaconMap, plan: Plan) -> float:
    """Of the floor that is covered even if all that is unknown hides a beacon."""
    walls, aim = beacons.sight.walls, _aim(plan.site.settings)
    if not (walls and walls.unknown.any()):
        return 1.0
    return float(covered(floor, _behind(walls.sealed, beacons, aim), aim, plan.lidar_map).mean())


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
        return f"{_CUT_SHORT}; try a smaller area, {advice}"
    return f"more beacons did not help; try a wider area, a lower --height, {advice}"


def _draw(folder: Path, plan: Plan, area: Area | None, new: int) -> None:
    from icbf_ros.cli.pictures.map import draw_map

    if area:
        places = np.array([beacon.position for beacon in plan.site.beacons.beacons], complex)
        near = places[area.depth(places) > -2 * abs(area.size)]
        points, pad = np.append(np.array(area), near), 1 + abs(area.size) / 12
    else:
        assert plan.floor
        points, pad = plan.floor.walls.centres(plan.floor.cells), 1.0
    cells = min(150_000 if area else 400_000, _DRAWN / (1 + len(plan.site.beacons.rows)))
    grid = grid_around(points, pad, 0.02, most_cells=max(cells, 40_000))
    with Progress("map") as progress:
        values, spare = plan.fields(grid, progress)
    zones = plan.zones(grid, values) if plan.lidar_map else None
    draw_map(folder / "map.png", plan, grid, values, spare, area, new, zones)
