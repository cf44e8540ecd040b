"""Bags as recorders leave them: with services, without an end, or at odds with their metadata."""

import shutil
import sqlite3
import struct
from contextlib import closing

import pytest

rosbag2 = pytest.importorskip("rosbags.rosbag2")

from icbf_ros.drivers.storage import Bag  # noqa: E402
from icbf_ros.errors import IcbfError  # noqa: E402

COUNT = 300


def write(path, storage="MCAP"):
    """Numbers on /n, among a service's events, which are large enough to fill several chunks."""
    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as bag:
        numbers, events = (
            bag.add_connection(topic, kind, msgdef=text, rihs01="RIHS01_0")
            for topic, kind, text in (
                ("/n", "own/msg/Number", "int32 data"),
                ("/add/_service_event", "own/srv/Add_Event", "int64 a\n---\nint64 sum"),
            )
        )
        for index in range(COUNT):
            bag.write(numbers, 10**8 * index, struct.pack("<HHi", 256, 0, index))
            bag.write(events, 10**8 * index, bytes(10_000))
    return next(each for each in path.iterdir() if each.name != "metadata.yaml")


def read(path):
    said = []
    with closing(Bag(path, said.append)) as bag:
        return [message.data for _, _, message in bag.messages({"/n"})], " ".join(said)


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_the_files_count_whatever_the_metadata_says(storage, tmp_path):
    path, everything = tmp_path / "bag", list(range(COUNT))
    write(path, storage)
    assert read(path) == (everything, "")
    metadata = path / "metadata.yaml"
    text = metadata.read_text().replace("RIHS01_0", "RIHS01_1")
    metadata.write_text(text.replace(f"message_count: {2 * COUNT}", "message_count: 900"))
    assert read(path) == (
        everything,
        f"{path}: metadata.yaml declares 900 messages, but the files hold 600",
    )
    metadata.unlink()
    numbers, said = read(path)
    assert numbers == everything
    assert "unfinished" in said


def test_a_cut_mcap_is_read_as_far_as_it_goes(tmp_path):
    file = write(tmp_path / "bag")
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) * 4 // 5])
    numbers, said = read(tmp_path / "bag")
    assert COUNT / 2 < len(numbers) < COUNT
    assert numbers == list(range(len(numbers)))
    assert "cut short" in said
    file.write_bytes(whole[:-10])
    assert len(read(file)[0]) == COUNT
    for length in (0, 5, 20, 5000):
        file.write_bytes(whole[:length])
        with pytest.raises(IcbfError, match="ros2 bag reindex"):
            read(file.parent)


def test_a_database_is_read_with_its_journal_and_a_cut_one_is_refused(tmp_path):
    file = write(tmp_path / "bag", "SQLITE3")
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        with database:
            database.execute(
                "INSERT INTO messages (topic_id, timestamp, data) "
                "SELECT topic_id, 99e9, data FROM messages WHERE id = 1"
            )
        shutil.copytree(file.parent, tmp_path / "killed")
    assert len(read(tmp_path / "killed")[0]) == COUNT + 1
    file.write_bytes(file.read_bytes()[:100_000])
    with pytest.raises(IcbfError, match="ros2 bag reindex"):
        read(file.parent)
