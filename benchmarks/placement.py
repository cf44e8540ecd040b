"""`icbf place` beside the best regular grid, on random areas and sensors.

python -m benchmarks.placement [FIRST_SEED [CASES]]
"""

import itertools
import sys
import time
from collections.abc import Iterator

import numpy as np

from icbf_ros.placement.area import Area, Floor
from icbf_ros.placement.proposal import AIM, propose, usual_height
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings
from icbf_ros.site.parameters import build

_INSETS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7)  # of a spacing


def share(points: Array, beacons: Array, rise: float, settings: Settings, spare: bool) -> float:
    """Of the points that are safe, from the Jacobian and without the package's Hessian."""
    sensor, arms = settings.sensor, points[:, None] - beacons + 1e-6
    distance = np.hypot(abs(arms), rise)
    weight = 1 / (1 + np.exp(np.minimum(distance - sensor.fade_range, 300)))
    rows = []
    if sensor.has_range:
        rows.append(np.stack((arms.real, arms.imag, 0 * distance), -1) / distance[..., None])
        rows[-1] /= sensor.range_std
    if sensor.has_bearing:
        across = 1j / arms.conj()
        rows.append(np.stack((across.real, across.imag, np.ones(arms.shape)), -1))
        rows[-1] /= sensor.bearing_std
    each = 2 * weight[..., None, None] * sum(r[..., :, None] * r[..., None, :] for r in rows)
    full = each.sum(axis=1, keepdims=True) - (each if spare else 0)
    h = full[..., :2, :2]
    if sensor.sees_yaw:
        h = h - full[..., :2, 2:] * full[..., 2:, :2] / np.maximum(full[..., 2:, 2:], 1e-30)
    xx, xy, yy = h[..., 0, 0], h[..., 0, 1], h[..., 1, 1]
    smallest = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    return float((smallest.min(axis=1) >= settings.barrier.threshold).mean())


def cells(size: complex, number: int) -> Array:
    side = (size.real * size.imag / number) ** 0.5
    x, y = ((np.arange(n := round(s / side)) + 0.5) * s / n for s in (size.real, size.imag))
    return np.asarray(x + 1j * y[:, None]).ravel()


def grids(size: complex, number: int) -> Iterator[Array]:
    def line(length: float, count: int, inset: float) -> Array:
        if count == 1:
            return np.array([min(inset, 0.5) * length])
        return np.asarray((np.arange(count) + inset) * length / (count - 1 + 2 * inset))

    for columns in (each for each in range(1, number + 1) if number % each == 0):
        for across, up in itertools.product(_INSETS, repeat=2):
            x, y = line(size.real, columns, across), line(size.imag, number // columns, up)
            yield (x + 1j * y[:, None]).ravel()


def best_grid(size: complex, rise: float, settings: Settings, spare: bool, most: int) -> int | None:
    """The fewest beacons in rows and columns that meet the aim, if `most` do."""
    stages = ((cells(size, 60), 0.92), (cells(size, 500), 0.975), (cells(size, 6000), AIM))
    for number in range(1, most + 1):
        for grid in grids(size, number):
            if all(share(points, grid, rise, settings, spare) >= aim for points, aim in stages):
                return number
    return None


def case(seed: int) -> tuple[complex, Settings, bool]:
    rng = np.random.default_rng(seed)
    fade = round(rng.uniform(5, 16), 1)
    values = {
        "sensor.measures": ("range", "bearing", "range", "range_bearing")[seed % 4],
        "sensor.bearing_frame": str(rng.choice(["body", "body", "map"])),
        "sensor.fade_range": fade,
        "sensor.range_std": rng.uniform(0.05, 0.2),
        "sensor.bearing_std": rng.uniform(0.01, 0.04),
        "barrier.max_position_std": rng.uniform(0.15, 0.35),
    }
    size = complex(round(fade * rng.uniform(1.5, 7)), round(fade * rng.uniform(0.4, 4.5)))
    return size, build(values), seed % 5 == 4


def main(first: int = 100, cases: int = 12) -> None:
    print("seed  measures       area (m)  spare  placed  covered  best grid  CPU s")
    for seed in range(first, first + cases):
        size, settings, spare = case(seed)
        nothing, started = BeaconMap([], settings.sensor), time.process_time()
        height = usual_height(nothing, settings.sensor)
        found = propose(Floor(Area(0j, size), None), nothing, settings, height, spare=spare)
        spent = time.process_time() - started
        placed = np.array([beacon.position for beacon in found.beacons.beacons])
        pieces = np.array_split(cells(size, 30_000), 30)
        covered = np.mean([share(piece, placed, height, settings, spare) for piece in pieces])
        grid = best_grid(size, height, settings, spare, 2 * len(placed))
        print(
            f"{seed:4}  {settings.sensor.measures:13} {size.real:4.0f} x {size.imag:<3.0f} "
            f"{'yes' if spare else 'no':>5} {len(placed):7} {covered:8.2%} "
            f"{grid or f'> {2 * len(placed)}':>10} {spent:6.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
