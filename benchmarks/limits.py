"""How long `icbf replay` takes to refuse a recording of the largest size, by its last row."""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timezone
from pathlib import Path
from typing import NamedTuple

from icbf_ros.site.limits import MOST_IDS, MOST_ROWS

SITE = Path(__file__).parents[1] / "config/sites/uwb_diff_drive"
START, RATE, MEMORY = 1_734_696_000, 200, 2 * 10**9
SECONDS = MOST_ROWS // RATE - 500


def iso(second: int) -> str:
    return datetime.fromtimestamp(second, timezone.utc).isoformat()[:19]


class Log(NamedTuple):
    header: str = "t,id,range"
    row: str = "@.{ms},{id},5.125"  # @ stands for the second
    second: Callable[[int], str] = str
    each_second: str = ""
    name: str = "measurements.csv"
    encoding: str = "utf-8"
    gap: bool = True
    seconds: int = SECONDS
    last: str = ""

    def write(self, folder: Path) -> None:
        rows = [self.row.format(ms=f"{5 * k:03}", id=f"0x6a0{k % 4 + 1}") for k in range(RATE)]
        block = "\n".join([*rows, self.each_second])
        with (folder / self.name).open("w", encoding=self.encoding) as file:
            file.write(self.header + "\n")
            file.writelines(block.replace("@", self.second(START + s)) for s in range(self.seconds))
            file.write(rows[0].replace("@", self.second(START + 80_000)) if self.gap else self.last)


MANY_IDS = "".join(f"{START},{k},5\n" for k in range(MOST_IDS))
CASES = {
    "a row too many": [Log(seconds=MOST_ROWS // RATE)],
    "too many ids": [Log(gap=False, last=MANY_IDS)],
    "a gap": [Log()],
    "a gap, 17 digits": [Log(row="@.{ms}0005,{id},5.125000000000001")],
    "a gap, ISO times": [Log(row="@.{ms}+01:00,{id},5.125", second=iso)],
    "a gap, sec and nanosec": [Log("sec,nanosec,id,range", "@,{ms}000000,{id},5.125")],
    "a gap, decimal commas": [Log("t;id;range", "@,{ms};{id};5,125")],
    "a gap, spaces": [Log("t id range", "@.{ms}  {id}   5.125")],
    "a gap, all in quotes": [Log(row='"@.{ms}","{id}","5.125"')],
    "a gap, UTF-16": [Log(row="@.{ms},{id},5", encoding="utf-16")],
    "a gap, wide": [Log("t,0x6a01,0x6a02,0x6a03,0x6a04", "@.{ms},5.125,N/A,,7.25")],
    "a gap, remarks": [Log("t,id,range,note", each_second='# ok\n@,0x6a01,5,"a\n6"" pole"\n')],
    "a gap, stray quotes": [Log("t,id,range,note", '@.{ms},{id},5,6" pole')],
    "a gap, doubled quotes": [Log("t,id,range,note", '@.{ms},{id},5,"{{""rssi"":-80}}"')],
    "a gap in the third file": [
        Log("t,x,y", "@.{ms},3,3", name="truth.csv", gap=False),
        Log(gap=False),
        Log("t,vx,wz", "@.{ms},0.25,0.01", name="odometry.csv"),
    ],
}


def refuse(folder: Path) -> tuple[float, str]:
    command = [sys.executable, "-m", "icbf_ros.cli.main", "replay", ".", "--out", "out"]
    start = time.perf_counter()
    result = subprocess.run(
        command,
        cwd=folder,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY)),
        check=False,
    )
    if result.returncode != 2:
        raise SystemExit(f"not refused: {result.stderr}")
    return time.perf_counter() - start, result.stderr.strip()


def main() -> None:
    for name, logs in CASES.items():
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(shutil.copytree(SITE, Path(temporary) / "site"))
            for log in logs:
                log.write(folder)
            size = sum((folder / log.name).stat().st_size for log in logs) / 2**20
            seconds, message = refuse(folder)
            print(f"{name:34} {size:4.0f} MB {seconds:5.1f} s  {message[:80]}", flush=True)


if __name__ == "__main__":
    main()
