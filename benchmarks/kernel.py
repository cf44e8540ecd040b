"""Does the kernel keep both promises when planning is replaced by something that is wrong?

The errands are those of benchmarks.safety and benchmarks.budget. A quarter of them have walls.
On ideal sites the covariance is honest, so only the kernel can be to blame. On rough ones, an
error beyond three sigmas gets through too, because wrong planning keeps nothing in hand.
"""

import argparse
import cmath
import logging
import math
import random
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks import budget, safety
from benchmarks.sites import ROUGH, scenario
from icbf_ros.errors import LOGGER
from icbf_ros.plane import Twist, unit
from icbf_ros.safety.checks.slow import SlowRules
from icbf_ros.safety.planning.planner import Planner
from icbf_ros.safety.planning.proposal import Proposal
from icbf_ros.safety.robot import Move
from icbf_ros.safety.situation import Situation
from icbf_ros.states import Action


class Rogue(Planner):
    """It proposes the same move whether the robot may drive or only creep."""

    def move(self, target: Twist) -> Move:
        raise IndexError("planning is broken")

    def drive(self, now: Situation, target: Twist) -> Iterator[Proposal]:
        yield Proposal(self.move(target), Action.PASS)

    def creep(self, rules: SlowRules) -> Iterator[Move]:
        yield self.move(rules.target)


class FullSpeed(Rogue):
    def move(self, target: Twist) -> Move:
        return Move(1e3 * (unit(target.linear) or 1), target.angular)


class Erratic(Rogue):
    """Each move lasts about a second, so that the robot gets somewhere. Most lead on its way."""

    _random: random.Random | None = None
    _move = 0j, 0.0

    def move(self, target: Twist) -> Move:
        draw = self._random = self._random or random.Random(self._model.settings.sim.seed)
        if not self._move[0] or draw.random() < 0.02:
            self._move = (
                cmath.rect(draw.uniform(0, 3), draw.gauss(0, math.pi / 2)),
                draw.gauss(0, 1),
            )
        return Move(self._move[0] * (unit(target.linear) or 1), target.angular + self._move[1])


PLANNERS = {"random": Erratic, "full speed": FullSpeed, "raises": Rogue}


def least_margin(name: str, seed: int, rough: bool = True) -> float:
    """The true one, on the way to a goal outside the set."""
    case = scenario(seed // 9 * 27 + 9 + seed % 9, walls=seed % 4 == 3)
    return safety.run(case, ROUGH if rough else {}, PLANNERS[name]).least_margin


def largest_error(name: str, seed: int, rough: bool = True) -> float:
    """The true one while the robot moves, as a share of the budget."""
    walls, planner = seed % 4 == 3, PLANNERS[name]
    return budget.trip(seed, walls=walls, planner=planner, patience=10.0, rough=rough).error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="for each planner and promise")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--rough", action="store_true", help="rough sites, not ideal ones")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    LOGGER.setLevel(logging.CRITICAL)
    print("| planning | left the set | least margin | over the budget | largest error |")
    print("|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in PLANNERS:
            margins, errors = (
                dict(
                    zip(
                        seeds, pool.map(partial(job, name, rough=options.rough), seeds), strict=True
                    )
                )
                for job in (least_margin, largest_error)
            )
            left = [seed for seed in seeds if margins[seed] < 0]
            over = [seed for seed in seeds if errors[seed] > 1]
            print(
                f"| {name} | {len(left)} of {len(seeds)} | {min(margins.values()):.2f} "
                f"| {len(over)} of {len(seeds)} | {max(errors.values()):.2f} |",
                *([f"seeds {left} and {over}"] if left or over else []),
                flush=True,
            )


if __name__ == "__main__":
    main()
