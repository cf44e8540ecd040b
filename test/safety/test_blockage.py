"""The report that the filter blocks the robot."""

import pytest
from helpers import fading_site, loop_of

from icbf_ros.plane import Twist
from icbf_ros.safety.blockage import Blockage
from icbf_ros.safety.command import Command
from icbf_ros.states import Action, Cause, Reason

AHEAD = Twist(0.5 + 0j)


def test_a_robot_held_at_the_edge_is_blocked_and_the_report_outlasts_that():
    drive = {"sim__start": [5, 0, 0], "sim__waypoints": [20, 0, 0, 0], "sim__duration": 20}
    blockage, held, lasting = Blockage(), [], []
    for sample in loop_of(fading_site(**drive, sim__dt=0.05)):
        blockage.note(sample.time, sample.nominal, sample.command, sample.estimate.position)
        lasting += [sample.time] * blockage.lasting
        if 1 < sample.time < 10 and abs(sample.truth.twist.linear) < 0.3:
            held.append(sample.truth.position)
    assert blockage.last.seconds == pytest.approx(0.05 * len(held), abs=1.0)
    assert abs(blockage.last.place - held[-1]) < 0.5
    assert "the safe set" in str(blockage.last)
    assert 4 < lasting[0] < lasting[-1] < 15


@pytest.mark.parametrize(
    ("cause", "seconds"), [(Cause.LOST, 3.0), (Cause.LOCKED, None), (Cause.COMMAND_STALE, None)]
)
def test_refusals_add_up_over_a_drivers_waits_unless_the_operator_meant_them(cause, seconds):
    stop = Command(Twist(), 0j, Action.STOP, Reason(cause), 0.0, 0.0, at_rest=True, silent=False)
    blockage = Blockage()
    for step in range(81):  # 1.5 s of trying, 5 s of waiting, and 1.5 s more
        blockage.note(step / 10, Twist() if 15 < step <= 65 else AHEAD, stop, 1 + 2j)
    assert (blockage.last and round(blockage.last.seconds, 6)) == seconds
