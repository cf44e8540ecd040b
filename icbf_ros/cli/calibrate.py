"""`icbf calibrate`: a new site, fitted to a drive."""

import itertools
import math
import shutil
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from icbf_ros.calibration.calibrate import calibrate
from icbf_ros.calibration.lidar import LidarCalibration, calibrate_lidar
from icbf_ros.calibration.report import Calibration, Value, Verdict
from icbf_ros.cli.console import Progress, can_draw, open_site, show
from icbf_ros.cli.output import Output
from icbf_ros.cli.shadow import sim_start
from icbf_ros.cli.source import bag_of, open_recording
from icbf_ros.errors import IcbfError, naming
from icbf_ros.events import Event, Recording, StartPose, Wheels
from icbf_ros.settings import Lidar
from icbf_ros.site.folder import Site, find_file, site_files, write_site
from icbf_ros.site.recording import RECORDING_FILES, notes_of

_WIDEST_SURVEY = 10.0  # m
_LONGEST_WITH_LIDAR = 900.0  # s, whose scans are held in memory
_STAGES = {  # the shares of the time at which each starts and ends
    "reading": (0.0, 0.1),
    "finding the path": (0.1, 0.3),
    "fitting": (0.3, 0.9),
    "placing new beacons": (0.9, 0.95),
    "keeping the survey": (0.95, 1.0),
}


def run(options: Namespace) -> None:
    if options.survey_std is not None and not 0.001 <= options.survey_std <= _WIDEST_SURVEY:
        raise IcbfError(f"--survey-std must be from 0.001 to {_WIDEST_SURVEY:g} m")
    site = open_site(options)
    if options.survey_std and not site.beacons.rows:
        raise IcbfError("--survey-std is of the beacons, and the site has none")
    names = ["calibration.png", *site_files(site), *RECORDING_FILES]
    with Output(options.out, names, site.folder) as folder:
        site, recording = open_recording(site, options)
        show(notes_of(recording))
        if site.settings.has_lidar and not site.settings.needs_map:
            raise IcbfError("a lidar is calibrated against its map: set estimator.use_map: true")
        if site.settings.has_lidar:
            new = _with_lidar(site, recording, options, folder)
        else:
            new = _beacons(site, _with_start(site, recording), options, folder)
        write_site(folder, new)
        if bag := bag_of(site, options):
            print(f"the bag is not copied: to check or replay the new site, give --bag {bag}")
        else:
            _copy_recording(site, folder)
    print(f"wrote {options.out}")


def _beacons(site: Site, recording: Recording, options: Namespace, folder: Path) -> Site:
    with Progress("calibrate") as progress:

        def tell(stage: str, share: float) -> None:
            start, end = _STAGES[stage]
            progress.show(start + share * (end - start), stage)

        found = calibrate(site.beacons, site.settings, recording, options.survey_std or 0.0, tell)
    new = site._replace(settings=found.settings, beacons=found.beacons)
    _report(found, found.beacons.ids)
    if can_draw():
        from icbf_ros.cli.pictures.calibration import draw_calibration

        draw_calibration(folder / "calibration.png", site, new, found)
    return new


def _with_lidar(site: Site, recording: Recording, options: Namespace, folder: Path) -> Site:
    """The beacons first, if any are heard, as if there were no lidar."""
    if site.settings.lidars:
        raise IcbfError("calibrate fits one lidar at a time: describe it under lidar, not lidars")
    settings, end = site.settings, min(recording.end, recording.start + _LONGEST_WITH_LIDAR)
    events = list(itertools.takewhile(lambda event: event.arrival <= end, recording.events))
    if end < recording.end:
        print(f"only the first {_LONGEST_WITH_LIDAR / 60:g} minutes are used")
    if any(isinstance(event.content, list) and event.content for event in events):
        barrier = replace(settings.barrier, pose_topic="")
        alone = site._replace(settings=replace(settings, lidar=Lidar(), barrier=barrier))
        own = (event for event in events if isinstance(event.content, list | Wheels | StartPose))
        site = _beacons(alone, Recording(recording.start, end, own), options, folder)
        settings = replace(site.settings, lidar=settings.lidar, barrier=settings.barrier)
        print()
    with Progress("calibrate") as progress:
        found = calibrate_lidar(site._replace(settings=settings), events, progress.show)
    _report(found)
    return site._replace(settings=found.settings)


def _with_start(site: Site, recording: Recording) -> Recording:
    start, (pose, _) = recording.start, sim_start(site.settings, recording)
    first = [Event(start, start, pose)] if pose else []
    return Recording(start, recording.end, itertools.chain(first, recording.events))


def _copy_recording(site: Site, folder: Path) -> None:
    """So that the new site can be checked and replayed. It is in metres, so a truth that may be in
    latitude and longitude stays behind."""
    for name in RECORDING_FILES:
        source = find_file(site.folder, name)
        if source.exists() and not (site.origin and name == "truth.csv"):
            with naming(folder / name):
                shutil.copyfile(source, folder / name)


def _report(found: Calibration | LidarCalibration, ids: Sequence[str] = ()) -> None:
    print(found.summary, end="\n\n")
    order = {name: place for place, name in enumerate([None, *ids])}
    values = sorted(found.values, key=lambda value: order.get(value.beacon, len(order)))
    _print_table([("", "old", "new", "fitted", "+-95%", ""), *map(_cells, values)])
    changed = sum(value.verdict is Verdict.CHANGED for value in values)
    print(f"\n{changed or 'none'} of {len(values)} values changed")
    for sentence in found.advice:
        print(sentence)


def _cells(value: Value) -> tuple[str, ...]:
    name = value.name if value.beacon is None else f"beacon {value.beacon[:40]} {value.name}"
    within = math.ceil(value.within * 1000) / 1000 if math.isfinite(value.within) else math.nan
    numbers = value.old, value.new, value.fitted, within
    shown = ("-" if math.isnan(number) else f"{round(number, 3) + 0.0:.3f}" for number in numbers)
    return name, *shown, value.verdict.value


def _print_table(rows: Sequence[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *numbers, verdict in rows:
        cells = map(str.rjust, numbers, widths[1:])
        print("  ".join((name.ljust(widths[0]), *cells, verdict)).rstrip())
