"""The messages in a bag's files, as far as they go.

Each file is asked what it holds. `metadata.yaml` is missing if the recorder was killed, and may
disagree with the files in ways that make a reader skip their messages. A definition is parsed only
when its topic is read, so that one which cannot be parsed, such as a service's, does no harm.
"""

import importlib
import io
import re
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import yaml
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import Reader
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from icbf_ros.drivers.layouts import find_typestore
from icbf_ros.drivers.order import STEP, Row, as_written, timeline_of
from icbf_ros.errors import IcbfError, one_line

_FILES = ".mcap", ".db3", ".mcap.zstd", ".db3.zstd"
_ZSTD = b"\x28\xb5\x2f\xfd"  # no message in CDR starts so
_SAMPLES = 5  # messages that a definition from outside the bag must fit
_MAGIC = b"\x89MCAP0\r\n"  # at both ends of an MCAP file
_RECORD = struct.Struct("<BQ")  # its kind and its length
_DATA_END = 0x0F


class Bag:
    """`say` is told of whatever is missing. The libraries' errors come as IcbfError."""

    def __init__(self, path: Path, say: Callable[[str], None]) -> None:
        self._path, self._say, self._stack = path, say, ExitStack()
        self._ros1 = path.suffix == ".bag" and path.is_file()
        self._decoders: dict[str, Callable[[bytes], Any]] = {}
        self.presets: dict[str, str] = {}  # by topic; they know layouts that a bag may lack
        try:
            self._files = self._open()
        except BaseException:
            self.close()
            raise
        connections = [c for file in self._files for c in file.connections if c.msgcount]
        self.types: dict[str, str] = {c.topic: c.msgtype for c in connections}
        self.start = min((file.start_time for file in self._files), default=0) * 1e-9
        self.end = max((file.end_time for file in self._files), default=0) * 1e-9
        self.clock_steps: list[tuple[float, float]] = []  # when after the start, and how far back
        if timeline := timeline_of(self._all_times()):
            self.start, self.end, self.clock_steps = timeline

    def _all_times(self) -> Iterator[Row]:
        for file in self._files:
            with suppress(Exception):  # the reading itself says what is damaged
                yield from as_written(file, list(file.connections), with_data=False)

    def close(self) -> None:
        self._stack.close()

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Each one's topic, time of arrival and content. The time falls only at `clock_steps`."""
        latest = 0
        for file in self._files:
            connections = [c for c in file.connections if c.topic in topics and c.msgcount]
            for connection in connections:
                if connection.topic not in self._decoders:
                    self._decoders[connection.topic] = self._decoder(file, connection)
            for connection, nanoseconds, data in self._raw(file, connections):
                topic = connection.topic
                stepped = self.clock_steps and nanoseconds < latest - STEP * 1e9
                latest = nanoseconds if stepped else max(latest, nanoseconds)
                try:
                    message = self._decoders[topic](data)
                except Exception as error:
                    raise IcbfError(f"cannot read {topic}: {one_line(error)}") from None
                yield topic, latest * 1e-9, message

    def _raw(self, file: Any, connections: list[Any]) -> Iterator[Row]:
        count, declared, cause = 0, sum(c.msgcount for c in connections), ""
        read = partial(as_written, file) if self.clock_steps else file.messages
        try:
            for row in read(connections) if connections else ():
                count += 1
                yield row if self._ros1 else (row[0], row[1], _plain(row[2]))
        except IcbfError as error:
            raise IcbfError(f"the recorder's clock stepped back, and {error}") from None
        except Exception as error:  # rosbags lets through the errors of each storage library
            cause = f" ({one_line(error)})"
        if count < declared:
            self._tell(
                f"only {count:,} of the {declared:,} messages that it declares on the topics in "
                f"use could be read{cause}; {self._remedy}"
            )

    @property
    def _remedy(self) -> str:
        return f"try `{'rosbag' if self._ros1 else 'ros2 bag'} reindex`"

    def _tell(self, text: str) -> None:
        self._say(f"{self._path}: {text}")

    def _open(self) -> list[Any]:
        """The readers of those files that hold any message, in the order of their writing."""
        path = self._path
        declared = _metadata(path) if path.is_dir() else {}
        paths = [path]
        if path.is_dir() and str(declared.get("compression_mode") or "none").lower() == "none":
            found = [each for each in path.iterdir() if each.name.endswith(_FILES)]
            # A recorder that is killed while it compresses a file leaves both.
            found = [each for each in found if each.with_suffix("") not in found]
            found.sort(key=lambda each: (len(each.name), each))  # bag_9 comes before bag_10
            named = str(declared.get("relative_file_paths"))
            paths = [each for each in found if each.name in named] or found
        files, failures = [], []
        for each in paths:
            try:
                files.append(self._reader(each))
            except Exception as error:
                failures.append(f"{each.name}: " * (each != path) + one_line(error))
        if not files:
            cause = failures[0] if failures else "it holds no .mcap or .db3 file"
            hint = f"; if it is unfinished, {self._remedy}"
            recorded = path.suffix in (".mcap", ".db3", ".bag") or (path.is_dir() and failures)
            raise IcbfError(f"not a readable bag: {cause.rstrip('.')}{hint if recorded else ''}")
        for failure in failures:
            self._tell(f"left out {failure.rstrip('.')}; {self._remedy}")
        held, count = sum(file.message_count for file in files), declared.get("message_count")
        if isinstance(count, int) and held < count:
            self._tell(f"metadata.yaml declares {count:,} messages, but the files hold {held:,}")
        elif path.is_dir() and not declared:
            self._tell("unfinished, for it has no usable metadata.yaml; its files are read")
        files = [file for file in files if file.message_count]
        one_recorder = len({each.stem.rstrip("0123456789") for each in paths}) == 1
        return files if one_recorder else sorted(files, key=lambda file: file.start_time)

    def _reader(self, path: Path) -> Any:
        if self._ros1:
            return self._stack.enter_context(AnyReader([path]))
        if path.suffix == ".zstd":
            path = self._unpacked(path)
        if path.suffix == ".mcap" and (whole := _whole_part(path)):
            cut = self._stack.enter_context(closing(_CutMcap(path, whole)))
            if not cut.message_count:
                raise IcbfError("it is cut short before its first whole chunk of messages")
            seconds = (cut.end_time - cut.start_time) * 1e-9
            self._tell(f"{path.name} is cut short; the {seconds:.1f} s before the cut are read")
            return cut
        journal = path.with_name(f"{path.name}-wal")
        if journal.is_file() and journal.stat().st_size:
            path = self._with_journal(path, journal)
        return self._stack.enter_context(Reader(path))

    def _unpacked(self, path: Path) -> Path:
        copy = Path(self._stack.enter_context(tempfile.TemporaryDirectory())) / path.stem
        with _zstd().open(path, "rb") as packed, copy.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
        return copy

    def _with_journal(self, path: Path, journal: Path) -> Path:
        """A copy of a database, with the messages that its killed recorder left beside it."""
        folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        for each in (path, journal):
            shutil.copyfile(each, folder / each.name)
        with closing(sqlite3.connect(folder / path.name)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
        return folder / path.name

    def _decoder(self, file: Any, connection: Any) -> Callable[[bytes], Any]:
        kind, topic = connection.msgtype, connection.topic
        try:
            if self._ros1:
                return partial(file.deserialize, typ=kind)
            if (encoding := connection.ext.serialization_format) != "cdr":
                raise IcbfError(f"its messages are stored as {encoding}, not as cdr")
            if connection.msgdef.data:
                store = _defined(kind, connection.msgdef)
            else:
                samples = [
                    _plain(data) for _, _, data in islice(file.messages([connection]), _SAMPLES)
                ]
                store = find_typestore(kind, samples, self.presets.get(topic, ""))
        except Exception as error:
            raise IcbfError(f"cannot read {topic}: {one_line(error)}") from None
        return partial(store.deserialize_cdr, typename=kind)


class _CutMcap:
    """An MCAP file without its end, and so without an index: its records are gone through."""

    def __init__(self, path: Path, whole: range) -> None:
        self.storage = file = McapReader(path)
        file.bio, file.data_start, file.data_end = path.open("rb"), whole.start, whole.stop
        try:
            file.meta_scan()
        except BaseException:
            file.close()
            raise
        found: Any = file.statistics
        counts = Counter(found.channel_message_counts)
        self.connections = [c._replace(msgcount=counts[c.id]) for c in file.connections]
        self.message_count = found.message_count
        self.start_time, self.end_time = found.start_time, found.end_time

    def messages(self, connections: list[Any]) -> Any:
        return self.storage.messages_scan(connections)

    def close(self) -> None:
        self.storage.close()


def _whole_part(path: Path) -> range | None:
    """The bytes of the whole records of data in an MCAP file that is cut short; else None."""
    with path.open("rb") as file:
        size, start = path.stat().st_size, len(_MAGIC)
        if file.read(start) != _MAGIC:
            return None
        if size >= 2 * start and file.seek(size - start) and file.read() == _MAGIC:
            return None
        end = file.seek(start)
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            kind, length = _RECORD.unpack(head)
            if kind in (0, _DATA_END) or file.tell() + length > size:
                break
            end = file.seek(length, 1)
    return range(start, end) or None


def _metadata(folder: Path) -> dict[str, Any]:
    try:
        root = yaml.safe_load((folder / "metadata.yaml").read_bytes())
        return dict(root["rosbag2_bagfile_information"])
    except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError):
        return {}


def _defined(kind: str, definition: Any) -> Any:
    """A store of the types in a definition that the bag holds."""
    store = get_typestore(Stores.EMPTY)
    if definition.format.name == "MSG":
        store.register(get_types_from_msg(definition.data, kind))
        return store
    for text in filter(str.strip, re.split(r"={80}\nIDL: .*\n", definition.data)):
        store.register(get_types_from_idl(text))
    return store


def _plain(data: bytes) -> bytes:
    """A message that was compressed by itself, in a bag whose metadata.yaml does not say so."""
    if data[:4] != _ZSTD:
        return data
    with _zstd().open(io.BytesIO(data), "rb") as packed:
        return bytes(packed.read())


def _zstd() -> Any:
    package = "compression" if sys.version_info >= (3, 14) else "backports"
    return importlib.import_module(f"{package}.zstd")
