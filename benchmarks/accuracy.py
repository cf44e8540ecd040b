"""The estimator's error and honesty, on recordings and in simulation.

The manual's baselines are Kalman filters outside this repository. One has a common bias and, for
each beacon, an error of 0.7 `range_std` that lasts 10 s. The other has no bias and gates at four
sigmas; it was told the latency on `uwb_los`, and started at the truth on `plaza1` and `woods1`.
"""

import argparse
import math
import random
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.sites import ROUGH, read_truth, scenario
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.events import Event, Recording, Wheels
from icbf_ros.guard import Guard
from icbf_ros.plane import Array
from icbf_ros.replay import estimates
from icbf_ros.simulation.loop import ClosedLoop
from icbf_ros.site.folder import Site, load_site
from icbf_ros.site.recording import read_recording

CHI2_95 = 5.991
BAD_READINGS = (-1.5, 0.0, 255.0, 167772.16, math.nan, math.inf, -math.inf)
Spoiler = Callable[[Iterable[Event]], Iterator[Event]]


def judge(found: Iterable[Estimate], truth: Array) -> tuple[Array, Array]:
    """Within the truth's time: each error's size, and whether it lies in the 95% ellipse."""
    kept = [e for e in found if e.state != "waiting" and truth[0, 0] <= e.time <= truth[-1, 0]]
    true = np.interp([e.time for e in kept], truth[:, 0], truth[:, 1] + 1j * truth[:, 2])
    errors = np.array([e.position for e in kept]) - true
    squares = [
        e.covariance.inverse(1e-12).along(error) for e, error in zip(kept, errors, strict=True)
    ]
    return abs(errors), np.array(squares) <= CHI2_95


def rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def spoil(events: Iterable[Event]) -> Iterator[Event]:
    """5% gross outliers, and 2% more of what drivers send when they fail."""
    rng = random.Random(0)
    for event in events:
        if isinstance(event.content, list):
            readings = []
            for reading in event.content:
                draw = rng.random()
                if draw < 0.05:
                    off = rng.choice((-1, 1)) * rng.uniform(1, 20)
                    reading = reading._replace(
                        range=reading.range + off, bearing=reading.bearing + off / 7
                    )
                elif draw < 0.07:
                    reading = reading._replace(
                        range=rng.choice(BAD_READINGS), bearing=rng.choice(BAD_READINGS[3:])
                    )
                readings.append(reading)
            event = event._replace(content=readings)
        yield event


def obstruct(events: Iterable[Event]) -> Iterator[Event]:
    """Every 10 s, one beacon reads 0.3 to 3 m long for 2 s."""
    rng, victim, extra, until = random.Random(0), "", 0.0, 0.0
    for event in events:
        if isinstance(event.content, list):
            if event.stamp > until + 8 and rng.random() < 0.3:
                victim, extra, until = (
                    rng.choice(event.content).id,
                    rng.uniform(0.3, 3),
                    event.stamp + 2,
                )
            blocked = victim if event.stamp < until else None
            event = event._replace(
                content=[
                    r._replace(range=r.range + extra * (r.id == blocked)) for r in event.content
                ]
            )
        yield event


def gapped(events: Iterable[Event]) -> Iterator[Event]:
    """Odometry falls silent for 0.5 to 1.5 s, every 10 to 20 s."""
    rng, until, due = random.Random(0), 0.0, 0.0
    for event in events:
        if isinstance(event.content, Wheels) and event.stamp > due:
            until = event.stamp + rng.uniform(0.5, 1.5)
            due = until + rng.uniform(10, 20)
        if not isinstance(event.content, Wheels) or event.stamp >= until:
            yield event


def without_odometry(events: Iterable[Event]) -> Iterator[Event]:
    return (event for event in events if isinstance(event.content, list))


def recorded(site: Site, spoiler: Spoiler = iter) -> tuple[Array, Array]:
    recording, truth = read_recording(site), read_truth(site)
    assert truth is not None
    recording = recording._replace(events=spoiler(recording.events))
    return judge(estimates(Guard(site), recording), truth)


def simulated(seed: int, spoilers: Sequence[Spoiler]) -> list[tuple[Array, Array]]:
    """One closed-loop run from its first second on, then its replay through each spoiler."""
    beacons, settings = scenario(seed).site(ROUGH)
    samples = list(ClosedLoop(beacons, settings))
    truth = np.array([(s.time, s.truth.position.real, s.truth.position.imag) for s in samples])
    results = [judge((s.estimate for s in samples if s.time >= 1.0), truth)]
    for spoiler in spoilers:
        guard = Guard(Site(Path(), settings, beacons))
        guard.estimator.set_pose(0.0, samples[0].truth.position, samples[0].truth.yaw)
        events = spoiler(event for sample in samples for event in sample.events)
        results.append(judge(estimates(guard, Recording(1.0, samples[-1].time, events)), truth))
    return results


def flatness(site: Site) -> None:
    """The recording once and ten times over, every other time backwards to join the path up."""
    recording = read_recording(site)
    events = [e for e in recording.events if isinstance(e.content, list)]
    length = recording.end + 0.1

    def repeated(times: int) -> Iterator[Event]:
        for turn in range(times):
            for event in reversed(events) if turn % 2 else events:
                stamp = turn * length + (recording.end - event.stamp if turn % 2 else event.stamp)
                yield Event(stamp, stamp, event.content)

    def run(times: int) -> None:
        for _ in estimates(Guard(site), Recording(0.0, times * length, repeated(times))):
            pass

    for times in (1, 10):
        started = time.process_time()
        run(times)
        micros = 1e6 * (time.process_time() - started) / times / len(events)
        tracemalloc.start()
        run(times)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{site.folder.name} x {times}: {micros:.0f} us a measurement, peak {peak / 1e3:.0f} kB"
        )


def recordings(names: Sequence[str]) -> None:
    print(
        "| recording | RMSE, m | in the 95% ellipse | no latency | outliers | obstructed | gaps |"
    )
    print("|---|---|---|---|---|---|---|")
    for folder, _, latency in (name.partition("@") for name in names):
        site = load_site(folder, {"sensor.latency": latency} if latency else {})
        errors, inside = recorded(site)
        others = [
            recorded(load_site(folder)) if latency else None,
            recorded(site, spoil),
            recorded(site, obstruct),
            recorded(site, gapped) if (site.folder / "odometry.csv").exists() else None,
        ]
        cells = " | ".join(f"{rms(each[0]):.3f}" if each else "" for each in others)
        print(
            f"| `{site.folder.name}` | {rms(errors):.3f} | {inside.mean():.0%} | {cells} |",
            flush=True,
        )


def simulations() -> None:
    print("\n| 54 rough simulated sites | RMSE, m | in the 95% ellipse | outliers |")
    print("|---|---|---|---|")
    spoilers: list[Spoiler] = [iter, spoil, without_odometry, lambda e: spoil(without_odometry(e))]
    runs = [simulated(2 * seed, spoilers)[1:] for seed in range(54)]
    pooled = [np.concatenate(own, axis=1) for own in zip(*runs, strict=True)]
    for name, (errors, inside), (worse, _) in (("with", *pooled[:2]), ("without", *pooled[2:])):
        print(f"| {name} odometry | {rms(errors):.3f} | {inside.mean():.0%} | {rms(worse):.3f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "recordings", nargs="*", metavar="SITE[@LATENCY]", help="site folders with a truth.csv"
    )
    names = parser.parse_args().recordings
    recordings(names)
    simulations()
    for name in names[:1]:
        flatness(load_site(name.partition("@")[0]))


if __name__ == "__main__":
    main()
