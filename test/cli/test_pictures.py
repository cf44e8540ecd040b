"""What the pictures say."""

import numpy as np
import pytest

from icbf_ros.cli.trace import Trace
from icbf_ros.events import Recording
from icbf_ros.guard import Guard
from icbf_ros.replay import REPLAY_HEADER, Replay
from icbf_ros.simulation.loop import ClosedLoop
from icbf_ros.site.folder import load_site


def test_an_id_is_written_in_a_font_that_has_it_or_else_by_its_row():
    fonts = pytest.importorskip("matplotlib.font_manager")
    from icbf_ros.cli.pictures.lettering import id_lettering

    assert id_lettering("Ω$1$", 0)["text"] == r"Ω\$1\$"
    words = id_lettering("锚点", 2)
    font = fonts.get_font(
        fonts.findfont(fonts.FontProperties(family=[words.get("family", "sans")]))
    )
    assert words["text"] in ("锚点", "row 3")
    assert all(font.get_char_index(ord(character)) for character in words["text"])


def test_a_camera_that_looks_away_is_drawn_by_the_markers_that_the_filter_counts():
    site = load_site("camera_room", {"sim.duration": 3, "sim.dt": 0.1})
    events = [event for sample in ClosedLoop(site.beacons, site.settings) for event in sample[2]]
    guard, trace = Guard(site), Trace(REPLAY_HEADER, [])
    guard.set_pose(0, *site.settings.sim.start)
    blind = [event for event in events if event.stamp < 1.5 or not isinstance(event.content, list)]
    replay = Replay(guard, Recording(0, 2.5, iter(e for e in blind if e.arrival < 2.5)))
    for row in replay:
        trace.add(row, replay.lambda_min)
    passed = [point for point in trace.points if not point.held]
    assert "coasting" in {str(point.state) for point in passed}
    assert np.min([point.lambda_min for point in passed]) > site.settings.barrier.threshold
