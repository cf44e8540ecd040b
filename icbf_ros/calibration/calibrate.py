"""A site and a drive in, a calibrated site out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from icbf_ros.calibration.advice import advice, summary
from icbf_ros.calibration.deviations import deviations
from icbf_ros.calibration.drive import collect
from icbf_ros.calibration.evidence import weigh
from icbf_ros.calibration.geometry import Geometry
from icbf_ros.calibration.halves import Halves
from icbf_ros.calibration.procedure import Outcome, Progress, fit_drive, with_survey_held
from icbf_ros.calibration.report import Calibration, Residuals, Value, Verdict
from icbf_ros.events import Recording
from icbf_ros.plane import Array, wrap
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings


def calibrate(
    beacons: BeaconMap,
    settings: Settings,
    recording: Recording,
    survey_std: float = 0.0,
    progress: Progress = lambda stage, share: None,
) -> Calibration:
    """`survey_std` is how far off the beacons' places may be; at 0 they are not fitted."""
    drive = collect(recording, beacons, settings, partial(progress, "reading"))
    outcome = fit_drive(drive, beacons, settings, survey_std, progress)
    evidence = weigh(outcome, survey_std)
    geometry = Geometry(outcome, evidence, settings, survey_std)
    places = []
    if geometry.confirmed:
        places = [v for v in geometry.values if v.name in ("x", "y") and not math.isnan(v.old)]
        outcome = with_survey_held(outcome, progress)
        geometry = Geometry(outcome, evidence, settings, survey_std)
    halves = Halves(outcome)
    geometry.keep_unproven(halves)
    noises = deviations(outcome.fit, geometry.adopted, evidence, halves, settings)
    values = [*geometry.values, *places, *noises]
    changed = [value for value in values if value.verdict is Verdict.CHANGED]
    settings = _with_parameters(settings, changed)
    beacons = _with_cells(beacons, settings, changed)
    return Calibration(
        settings,
        beacons,
        values,
        summary=summary(outcome, evidence),
        advice=list(advice(outcome, evidence, values, beacons, survey_std)),
        ids=drive.ids,
        path=outcome.fit.path.position,
        residuals=list(_residuals(outcome, geometry.told, geometry.adopted)),
    )


def _with_parameters(settings: Settings, changed: Sequence[Value]) -> Settings:
    new = {value.name: value.new for value in changed if value.beacon is None}
    x, y, z = settings.sensor.offset
    offset = new.pop("sensor.offset x", x), new.pop("sensor.offset y", y), z
    if "sensor.yaw" in new:
        new["sensor.yaw"] = wrap(new["sensor.yaw"])
    settings = replace(settings, sensor=replace(settings.sensor, offset=offset))
    for name, value in new.items():
        group, leaf = name.split(".")
        settings = replace(settings, **{group: replace(getattr(settings, group), **{leaf: value})})
    return settings


def _with_cells(beacons: BeaconMap, settings: Settings, changed: Sequence[Value]) -> BeaconMap:
    cells = {
        name: {"x": x, "y": y, "z": z, "range_bias": bias}
        for (name, x, y, z), bias in zip(beacons.rows, beacons.range_biases, strict=True)
    }
    for value in changed:
        if value.beacon is not None:
            cells.setdefault(value.beacon, {"range_bias": 0.0})[value.name] = value.new
    return BeaconMap(
        [(name, cell["x"], cell["y"], cell["z"]) for name, cell in cells.items()],
        settings.sensor,
        facings=beacons.facings + [None] * (len(cells) - len(beacons.rows)),
        range_biases=[cell["range_bias"] for cell in cells.values()],
        walls=beacons.sight.walls,
        detectors=settings.barrier.mode == "avoid",
    )


def _residuals(outcome: Outcome, told: Array, adopted: Array) -> Iterator[Residuals]:
    fit = outcome.fit
    surveyed = outcome.drive.in_survey
    for name, readings, _ in fit.channels:
        seen, before = fit.view(readings), fit.errors(name, readings, told)
        yield Residuals(
            name,
            beacon=readings.beacon,
            position=seen.position,
            target=seen.position + seen.towards,
            distance=seen.distance,
            before=np.where(surveyed[readings.beacon], before, math.nan),
            after=fit.errors(name, readings, adopted),
        )
