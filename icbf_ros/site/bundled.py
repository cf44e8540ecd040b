"""What is installed beside the code. Quick to import, because `icbf --help` lists it."""

from pathlib import Path
from xml.etree import ElementTree

from icbf_ros.errors import IcbfError


def config_folder() -> Path:
    """`config/` of a checkout, or of the prefix that pip or colcon installed into."""
    here = Path(__file__).resolve()
    if (here.parents[2] / "package.xml").is_file():
        return here.parents[2] / "config"
    for prefix in (*Path(__file__).parents, *here.parents):
        if (prefix / "share/icbf_ros/config").is_dir():
            return prefix / "share/icbf_ros/config"
    raise IcbfError(f"{here.parents[1]}: installed without share/icbf_ros/config; reinstall it")


def bundled_sites() -> dict[str, Path]:
    return {path.name: path for path in sorted((config_folder() / "sites").iterdir())}


def version() -> str:
    return ElementTree.parse(config_folder().parent / "package.xml").findtext("version", "")
