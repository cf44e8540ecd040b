"""sim.launch.py twice at once: the filtered robot stays in the set, and the other leaves it."""

import unittest

import pytest
from launched import Watcher, after_shutdown, assert_clean_exits, describe, needs_launch

pytestmark = needs_launch
COMMON = {"sim.start": "[4, 0, 0]", "control_period": "0.04"}


@pytest.mark.launch_test
@needs_launch
def generate_test_description():
    return describe(
        ("sim", {"namespace": "kept", **COMMON}),
        ("sim", {"namespace": "free", "barrier.method": "none", **COMMON}),
    )


class TestRunning(unittest.TestCase):
    def test_only_the_filtered_robot_stays_in_the_set(self):
        kept, free = Watcher(self, "demo", "kept"), Watcher(self, "demo", "free")
        free.until_margin_below(-0.5)
        kept.until_margin_below(0.9)
        kept.rig.wait(4)
        assert min(kept.margins()) >= 0
        assert {m.child_frame_id for m in kept.truth} == {"kept/base_link"}


@after_shutdown
class TestShutdown(unittest.TestCase):
    def test_every_process_exits_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
