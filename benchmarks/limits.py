"""How long `icbf replay` takes to refuse a recording of the largest size."""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from icbf_ros.site.limits import MOST_MEGABYTES, MOST_ROWS

SITE = Path(__file__).parents[1] / "config/sites/uwb_diff_drive"
START, RATE, MEMORY = 1_734_696_000, 200, 2 * 10**9


def write_log(path: Path, rows: int, last_row: str) -> None:
    second = "".join(f"@.{5 * k:03},0x6a0{k % 4 + 1},5.125\n" for k in range(RATE))
    with path.open("w", encoding="utf-8") as file:
        file.write("t,id,range\n")
        file.writelines(second.replace("@", str(START + s)) for s in range(rows // RATE))
        file.write(last_row)


def refuse(name: str, folder: Path, cause: str) -> None:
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
    if result.returncode != 2 or cause not in result.stderr:
        raise SystemExit(f"not refused for {name}: {result.stderr}")
    print(f"{name:24} {time.perf_counter() - start:5.1f} s  {result.stderr.strip()[:80]}")


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(shutil.copytree(SITE, Path(temporary) / "site"))
        log = folder / "measurements.csv"
        write_log(log, MOST_ROWS, last_row=f"{START},0x6a01,5.125\n")
        refuse("a row too many", folder, cause="rows; split the file")
        with log.open("ab") as file:
            file.truncate(MOST_MEGABYTES * 2**20 + 1)
        refuse("a byte too many", folder, cause="larger than the limit")


if __name__ == "__main__":
    main()
