"""The `icbf` command."""

import argparse
import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from icbf_ros.errors import IcbfError
from icbf_ros.site.bundled import bundled_sites, version
from icbf_ros.site.nav2 import DISTROS

_COMMANDS = {
    "demo": "run the real nodes as separate processes over DDS",
    "simulate": "run the same core in one process, without ROS",
    "paper": "run the paper's experiments",
    "place": "propose beacons that cover the floor, or what a lidar cannot",
    "check": "say what was understood of a site and its recording, and what looks wrong",
    "calibrate": "fit the sensor, and perhaps the survey, to a drive; needs no ground truth",
    "replay": "run the estimator over a recording, and show when the filter would step in",
    "map": "show where the robot may go, and write a Nav2 keep-out mask",
}
_SITE = "a site folder, the name of a bundled site, or a Nav2 map's YAML file for a lidar"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise IcbfError(f"{message}; see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    sites = f"bundled sites: {', '.join(bundled_sites())}"
    parser = _Parser(
        prog="icbf", description="Keeps a robot where it can still tell where it is.", epilog=sites
    )
    parser.add_argument("--version", action="version", version=f"icbf {version()}")
    commands = parser.add_subparsers(dest="command", required=True)
    own = {
        name: commands.add_parser(
            name, help=text, description=text, epilog=None if name == "paper" else sites
        )
        for name, text in _COMMANDS.items()
    }
    own["demo"].add_argument("site", nargs="?", default="demo", metavar="SITE", help=_SITE)
    for name in ("simulate", "place", "calibrate", "map"):
        own[name].add_argument("site", metavar="SITE", help=_SITE)
    for name in ("check", "replay"):
        text = f"{_SITE}; a lidar's --bag needs none"
        own[name].add_argument("site", nargs="?", default="", metavar="SITE", help=text)
    for name, command in own.items():
        if name != "check":
            _add_out(command, name)
        command.add_argument(
            "-p",
            dest="overrides",
            action="append",
            default=[],
            metavar="NAME:=VALUE",
            help="override a parameter",
        )
    for name in ("check", "calibrate", "replay"):
        _add_source_arguments(own[name])
    own["check"].add_argument(
        "--nav2", type=Path, metavar="PARAMS.yaml", help="say how nav2.launch.py would wire this"
    )
    own["check"].add_argument(
        "--distro", choices=DISTROS, help="that of --nav2; default: the sourced one, or jazzy"
    )
    own["calibrate"].add_argument(
        "--survey-std",
        type=float,
        metavar="M",
        help="how far off the survey may be; with it, the beacons' places are fitted too",
    )
    for name in ("demo", "simulate", "place", "map"):
        own[name].add_argument(
            "--namespace", metavar="NS", help="the robot whose block of params.yaml applies"
        )
    _add_place_arguments(own["place"])
    _add_map_arguments(own["map"])
    return parser


def _add_out(command: argparse.ArgumentParser, name: str) -> None:
    command.add_argument(
        "--out", type=Path, default=Path("out", name), metavar="DIR", help="default: %(default)s"
    )


def _add_source_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--bag", type=Path, metavar="PATH", help="a bag to read instead of the CSV files"
    )
    command.add_argument("--namespace", help="the robot to take from a bag that holds several")
    command.add_argument("--odom-topic", metavar="NAME", help="the bag's odometry; default: odom")


def _add_place_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--area",
        type=float,
        nargs=4,
        metavar=("X1", "Y1", "X2", "Y2"),
        help="two opposite corners of the rectangle to cover, in metres; default: a map's floor",
    )
    command.add_argument(
        "--add", type=int, metavar="N", help="add exactly so many; default: as few as will do"
    )
    command.add_argument(
        "--redundant", action="store_true", help="keep the area covered if any one beacon fails"
    )
    command.add_argument(
        "--height", type=float, metavar="M", help="of the new beacons; default: as the others"
    )


def _add_map_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--resolution",
        type=float,
        default=0.05,
        metavar="M",
        help="of a cell; default: %(default)s",
    )
    command.add_argument(
        "--clearance",
        type=float,
        metavar="M",
        help="widen the mask's keep-out by this much; default: by what the filter keeps clear",
    )


def main(arguments: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # ids and folders in any script
    # Ended as by Ctrl-C, a command clears its unfinished files away.
    terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        options = _parser().parse_args(arguments)
        return importlib.import_module(f"icbf_ros.cli.{options.command}").run(options) or 0
    except IcbfError as error:
        print(f"icbf: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"icbf: {error.filename or 'error'}: {error.strerror}", file=sys.stderr)
        return 2
    except MemoryError:
        print("icbf: out of memory; try a shorter run or a smaller site", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("icbf: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    finally:
        signal.signal(signal.SIGTERM, terminate or signal.SIG_DFL)


if __name__ == "__main__":
    sys.exit(main())
