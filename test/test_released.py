"""The two promises: released names keep working, and what a release stored still opens."""

import csv
import inspect
import re

import pytest
import yaml
from helpers import ROOT, needs_ros

import icbf_ros
from icbf_ros.cli import main as cli
from icbf_ros.drivers.inputs import PRESETS
from icbf_ros.settings import Input, Settings
from icbf_ros.site.folder import load_site
from icbf_ros.site.parameters import SPECS, flatten, walk
from icbf_ros.states import Action, State

STORED = ROOT / "test/released/site"
NAMES = yaml.safe_load((ROOT / "test/released/names.yaml").read_text())


def rows(path):
    return list(csv.reader(path.read_text().splitlines()))


@pytest.mark.parametrize("name", NAMES["api"])
def test_api(name):
    arguments = NAMES["api"][name]
    assert name in icbf_ros.__all__
    assert (
        list(inspect.signature(getattr(icbf_ros, name)).parameters)[: len(arguments)] == arguments
    )


@pytest.mark.parametrize("command", NAMES["commands"])
def test_commands_and_flags(command):
    words = [command, *NAMES["commands"][command], "--out", "there", "-p", "sim.seed:=1"]
    options = cli._parser().parse_args(words)
    assert (str(options.out), options.overrides) == ("there", ["sim.seed:=1"])


@pytest.mark.parametrize("name", NAMES["sites"])
def test_bundled_sites(name):
    assert load_site(name).beacons.ids


def test_parameters_keep_their_defaults_and_choices():
    found = {name: value for name, _, value in [*walk(Settings()), *walk(Input(), "inputs.NAME.")]}
    found = {name: list(v) if isinstance(v, tuple) else v for name, v in found.items()}
    assert {name: found[name] for name in NAMES["parameters"]} == NAMES["parameters"]
    assert all(set(own) <= set(SPECS[name].choices) for name, own in NAMES["choices"].items())
    assert set(NAMES["presets"]) <= set(PRESETS)


def test_states_keep_their_strings_and_codes():
    assert [str(state) for state in State][:5] == NAMES["states"]
    assert [str(action) for action in Action] == NAMES["actions"]


def test_topics():
    """Against the reference, which test_structure.py compares with the running nodes."""
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for topic, (kind, speakers, listeners) in NAMES["topics"].items():
        row = re.search(rf"^\| `{topic}` \| `{kind}` \|([^|]*)\|([^|]*)\|", text, re.MULTILINE)
        assert set(speakers) <= set(re.findall(r"\w+", row[1])), topic
        assert set(listeners) <= set(re.findall(r"\w+", row[2])), topic


@needs_ros
def test_fields_of_the_information_topic():
    from icbf_ros.nodes.information import FIELDS

    assert list(FIELDS.items())[: len(NAMES["information"])] == list(NAMES["information"].items())


@pytest.mark.parametrize("name", NAMES["launch"])
def test_launch_arguments(name):
    pytest.importorskip("launch_ros")
    from launch.launch_description_sources import get_launch_description_from_python_launch_file

    found = get_launch_description_from_python_launch_file(f"{ROOT}/launch/{name}.launch.py")
    assert set(NAMES["launch"][name]) <= {each.name for each in found.get_launch_arguments()}


def test_a_stored_site_opens_whole():
    def leaves(tree, prefix=""):
        for key, value in tree.items():
            if isinstance(value, dict):
                yield from leaves(value, f"{prefix}{key}.")
            else:
                yield prefix + key, value

    site, written = load_site(STORED), yaml.safe_load((STORED / "params.yaml").read_text())
    assert all(
        flatten(site.settings)[name] == value
        for name, value in leaves(written["/**"]["ros__parameters"])
    )
    assert [list(map(str, row[:4])) for row in site.beacons.rows] == rows(STORED / "beacons.csv")[
        1:
    ]


def test_a_stored_recording_replays(tmp_path):
    assert cli.main(["replay", str(STORED), "--out", str(tmp_path)]) == 0
    last, truth = rows(tmp_path / "estimate.csv")[-1], rows(STORED / "truth.csv")[-1]
    assert list(map(float, last[:3])) == pytest.approx(list(map(float, truth[:3])), abs=0.15)


def test_outputs_keep_their_columns(tmp_path):
    assert cli.main(["simulate", str(STORED), "--out", str(tmp_path), "-p", "sim.duration:=1"]) == 0
    for stored in STORED.glob("*.csv"):
        header = rows(stored)[0]
        assert rows(tmp_path / stored.name)[0][: len(header)] == header
