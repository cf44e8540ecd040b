"""The thread that prepares a map."""

import threading
from types import SimpleNamespace

from helpers import make_site, needs_ros

pytestmark = needs_ros


def test_whatever_comes_while_it_works_the_last_map_ends_up_in_use(monkeypatch):
    from room import map_message

    from icbf_ros.nodes import maps

    gate, taken, heard = threading.Semaphore(0), [], []
    prepare = maps.LidarMap.prepare
    monkeypatch.setattr(maps.LidarMap, "prepare", lambda *given: gate.acquire() and prepare(*given))
    node = SimpleNamespace(
        settings=make_site([], lidar__max_range=5).settings,
        map_frame="map",
        now=lambda: 1.0,
        inform=lambda *_: None,
        warn=lambda *_: None,
        warn_once=lambda *_: None,
        listen_latched=lambda _, __, callback, depth: heard.append(callback),
    )
    source = maps.MapInput(node, lambda ready: taken.append((ready, threading.current_thread())))

    def send(*shifts):
        for shift in shifts:
            heard[0](map_message(node, shift))
            source.beat(2 + 1j)

    def finish():
        while source.busy:
            gate.release()
            source.beat(2 + 1j)
        return [round(ready.occupancy.origin.real + 0.5) for ready, _ in taken]

    send(0)
    assert finish() == [0]
    gate = threading.Semaphore(0)
    send(10, 20, 0)  # back to the one in use, while another is being prepared
    assert finish() == [0, 10, 0]
    send(0)
    assert finish() == [0, 10, 0]
    absurd = map_message(node)
    absurd.info.width = 60_000
    for message in (map_message(node, 30), absurd):
        heard[0](message)
    assert (finish()[-1], "is refused" in source.refusal) == (30, True)
    assert {thread for _, thread in taken} == {threading.current_thread()}
    assert not taken[-1][0].missing(2 + 1j, 5.0)


def test_the_served_map_does_not_turn_the_files_unknown_into_free():
    from icbf_ros.nodes import maps, messages
    from icbf_ros.site.folder import load_site

    site, taken, heard, said = load_site("corridors", {"nav2.follow_map": True}), [], [], []
    node = SimpleNamespace(
        settings=site.settings,
        map_frame="map",
        inform=lambda *_: None,
        warn_once=said.append,
        listen_latched=lambda _, __, callback, depth: heard.append(callback),
    )
    source, grid = maps.MapInput(node, taken.append), site.map
    for shift in (0, 5):  # as it is served with free_thresh: 0.25, and then another map
        head, cells = messages.header(1.0, "map"), 100 * grid.occupied
        heard[0](messages.grid(head, grid.origin + shift, grid.resolution, cells))
        while source.busy:
            source.beat()
    assert [ready.occupancy.equals(grid) for ready in taken] == [True, False]
    assert ["free_thresh" in text for text in said] == [True]
