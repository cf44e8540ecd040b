"""A closed-loop run as tables, whether it came from the nodes or from the offline loop."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icbf_ros.cli.console import Progress
from icbf_ros.errors import IcbfError
from icbf_ros.estimation.estimator import OPERATOR_STDS
from icbf_ros.events import Event, StartPose
from icbf_ros.plane import Array
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.simulation.loop import ClosedLoop, Sample, true_margins
from icbf_ros.site.folder import Site
from icbf_ros.site.recording import ESTIMATE_HEADER, estimate_row
from icbf_ros.states import State
from icbf_ros.tables.table import write_table

COMMANDS_HEADER = "t,state,vx,vy,wz,ax,ay,nominal_vx,nominal_vy,nominal_wz,margin,reason"
MOST_STEPS = 2_000_000
_MOVING, _MOMENT = 0.05, 0.2  # m/s, and the seconds over which that is measured


class Run(NamedTuple):
    truth: Array  # rows of t, x, y, yaw
    estimates: Sequence[tuple[Any, ...]]  # under ESTIMATE_HEADER
    states: Sequence[str]

    @property
    def path(self) -> Array:
        return np.asarray(self.truth[:, 1] + 1j * self.truth[:, 2])

    @property
    def estimated(self) -> Array:
        """Rows of t, x, y."""
        return np.array([row[:3] for row in self.estimates]).reshape(-1, 3)

    def margins(self, site: Site, lidar_map: LidarMap | None = None) -> Array:
        """`lidar_map` is the site's, if that is at hand."""
        lidar_map = lidar_map or (LidarMap(site.map, site.settings) if site.map else None)
        return true_margins(self.truth[:, 1:], site.beacons, site.settings, lidar_map)

    @property
    def doubts(self) -> Array:
        """Rows of t and three sigmas in the worst direction."""
        names = ESTIMATE_HEADER.split(",")
        columns = [names.index(name) for name in ("t", "cov_xx", "cov_xy", "cov_yy")]
        t, xx, xy, yy = (
            np.array([[row[c] for c in columns] for row in self.estimates]).reshape(-1, 4).T
        )
        return np.column_stack((t, 3 * np.sqrt((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy))))

    def worst_while_moving(self) -> float:
        """The larger of the true error and three sigmas, which is what a budget bounds."""
        times, values = np.concatenate((errors(self.estimated, self.truth), self.doubts)).T
        before, after = (
            np.interp(times + lag, self.truth[:, 0], self.path) for lag in (0, _MOMENT)
        )
        return float(values[abs(after - before) > _MOVING * _MOMENT].max(initial=0.0))

    def write(self, folder: Path) -> None:
        write_table(folder / "truth.csv", "t,x,y,yaw", self.truth.tolist())
        write_table(folder / "estimate.csv", ESTIMATE_HEADER, self.estimates)

    def summary(self, site: Site) -> str:
        end = self.path[-1]
        _, error = errors(self.estimated, self.truth).T
        accuracy = "no estimate"
        if len(error):
            accuracy = error_figures(rms=np.sqrt(np.mean(error**2)), worst=error.max())
        shares = ", ".join(
            f"{s} {n / len(self.states):.0%}" for s, n in Counter(self.states).most_common()
        )
        if site.settings.has_budget and (budget := site.settings.barrier.max_error):
            worst = self.worst_while_moving()
            verdict = (
                f"{'kept' if worst <= budget else 'EXCEEDED'} the error budget of {budget:g} m"
            )
            verdict += f", with up to {worst:.2f} m"
        else:
            least = self.margins(site).min()
            verdict = f"least true margin {least:.3f}: "
            verdict += f"{'stayed in' if least >= 0 else 'LEFT'} the safe set"
        return (
            f"{verdict}; ended at ({end.real:.2f}, {end.imag:.2f})\n  {accuracy}; filter: {shares}"
        )


def error_figures(rms: float, worst: float) -> str:
    return f"position error {rms:.3f} m RMS, {worst:.2f} m at worst"


def errors(estimated: Array, truth: Array) -> Array:
    """Rows of t and the horizontal error, for the estimates within the truth's time."""
    (t, x, y), (true_t, true_x, true_y, *_) = estimated.T, truth.T
    error = abs(x + 1j * y - np.interp(t, true_t, true_x + 1j * true_y))
    return np.asarray(np.column_stack((t, error))[(t >= true_t[0]) & (t <= true_t[-1])])


def with_method(site: Site, method: str) -> Site:
    barrier = dataclasses.replace(site.settings.barrier, method=method)
    return site._replace(settings=dataclasses.replace(site.settings, barrier=barrier))


def new_loop(site: Site) -> ClosedLoop:
    loop = ClosedLoop(site.beacons, site.settings, site.map)
    if loop.steps > MOST_STEPS:
        raise IcbfError(f"sim.duration / sim.dt is over the limit of {MOST_STEPS:,} steps")
    return loop


def simulate(site: Site, label: str) -> tuple[Run, list[Event], Iterable[Sequence[Any]]]:
    """The run, what its estimator was fed, and its rows under COMMANDS_HEADER."""
    loop = new_loop(site)
    truth, estimates, states, events, commands = [], [], [], [], []
    if site.settings.sim.tell_start:
        events.append(Event(0.0, 0.0, StartPose(*loop.truth[:2], OPERATOR_STDS)))
    for time, state, arrived, estimate, nominal, command in _samples(loop, label):
        truth.append((time, state.position.real, state.position.imag, state.yaw))
        if estimate.state != State.WAITING:
            full = (
                np.nan
                if site.settings.outside_pose
                else loop.guard.estimator.full_hessian(estimate).smallest
            )
            estimates.append(estimate_row(estimate, full))
        events += arrived
        states.append(command.state)
        (velocity, turn), accel = command.twist, command.accel
        sent = velocity.real, velocity.imag, turn, accel.real, accel.imag
        asked = nominal.linear.real, nominal.linear.imag, nominal.angular
        commands.append((time, command.state, *sent, *asked, command.margin, str(command.reason)))
    return Run(np.array(truth), estimates, states), events, commands


def _samples(loop: ClosedLoop, label: str) -> Iterator[Sample]:
    with Progress(label) as progress:
        for step, sample in enumerate(loop):
            progress.show(step / loop.steps)
            yield sample
