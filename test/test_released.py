"""The two promises: released names keep working, and what a release stored still opens."""

import csv
import inspect
import re
import shutil
from operator import attrgetter

import pytest
import yaml
from helpers import ROOT, needs_ros

import icbf_ros
from icbf_ros.cli import main as cli
from icbf_ros.drivers.inputs import PRESETS
from icbf_ros.settings import Input, Settings
from icbf_ros.site.folder import load_site
from icbf_ros.site.parameters import INPUT_SPECS, SPECS, flatten, walk
from icbf_ros.states import Action, State

RELEASED = ROOT / "test/released"  # for each release, its new names and what `simulate` stored
NAMES = {path.stem: yaml.safe_load(path.read_text()) for path in sorted(RELEASED.glob("*.yaml"))}
each_stored_site = pytest.mark.parametrize("stored", [RELEASED / name for name in NAMES], ids=NAMES)


def released(kind):
    """The entries of every release: names, or pairs of a name and what is promised of it."""
    groups = [names[kind] for names in NAMES.values() if kind in names]
    assert groups
    return [entry for g in groups for entry in (g.items() if isinstance(g, dict) else g)]


def rows(path):
    return list(csv.reader(path.read_text().splitlines()))


@pytest.mark.parametrize(("name", "arguments"), released("api"))
def test_api(name, arguments):
    assert name.partition(".")[0] in icbf_ros.__all__
    found = [p for p in inspect.signature(attrgetter(name)(icbf_ros)).parameters if p != "self"]
    assert found[: len(arguments)] == arguments


def test_what_a_guards_step_returns():
    result = icbf_ros.Guard("demo").step(0.0, 0.0, 0.0, 0.0)
    assert [name for name in released("step_result") if not hasattr(result, name)] == []


@pytest.mark.parametrize(("command", "words"), released("commands"))
def test_commands_and_flags(command, words):
    out = [] if command == "check" else ["--out", "there"]
    options = cli._parser().parse_args([command, *words, *out, "-p", "sim.seed:=1"])
    assert options.overrides == ["sim.seed:=1"]
    assert command == "check" or str(options.out) == "there"


@pytest.mark.parametrize("name", released("sites"))
def test_bundled_sites(name):
    site = load_site(name)
    assert site.beacons.ids or site.map


def test_parameters_keep_their_defaults_and_choices():
    found = {name: value for name, _, value in [*walk(Settings()), *walk(Input(), "inputs.NAME.")]}
    found = {name: list(v) if isinstance(v, tuple) else v for name, v in found.items()}
    assert [(name, found[name]) for name, _ in released("parameters")] == released("parameters")
    specs = SPECS | {f"inputs.NAME.{name}": spec for name, spec in INPUT_SPECS.items()}
    assert all(set(own) <= set(specs[name].choices) for name, own in released("choices"))
    assert set(released("presets")) <= set(PRESETS)


def test_states_keep_their_strings_and_codes():
    assert [str(state) for state in State][:5] == released("states")
    assert [str(action) for action in Action] == released("actions")


def test_topics():
    """Against the reference, which test_structure.py compares with the running nodes."""
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for topic, (kind, speakers, listeners) in released("topics"):
        row = re.search(rf"^\| `{topic}` \| `{kind}` \|([^|]*)\|([^|]*)\|", text, re.MULTILINE)
        assert set(speakers) <= set(re.findall(r"\w+", row[1])), topic
        assert set(listeners) <= set(re.findall(r"\w+", row[2])), topic


@needs_ros
def test_fields_of_the_information_topic():
    from icbf_ros.nodes.information import FIELDS, _fields

    assert list(FIELDS.items())[: len(released("information"))] == released("information")
    later = [field.name for field in _fields(1, 1) if field.name not in (*"xyz", *FIELDS)]
    assert later[: len(released("later_information"))] == released("later_information")


@pytest.mark.parametrize(("name", "arguments"), released("launch"))
def test_launch_arguments(name, arguments):
    pytest.importorskip("launch_ros")
    from launch.launch_description_sources import get_launch_description_from_python_launch_file

    found = get_launch_description_from_python_launch_file(f"{ROOT}/launch/{name}.launch.py")
    assert set(arguments) <= {each.name for each in found.get_launch_arguments()}


@each_stored_site
def test_a_stored_site_opens_whole(stored):
    def leaves(tree, prefix=""):
        for key, value in tree.items():
            if isinstance(value, dict):
                yield from leaves(value, f"{prefix}{key}.")
            else:
                yield prefix + key, value

    site, written = load_site(stored), yaml.safe_load((stored / "params.yaml").read_text())
    assert all(
        flatten(site.settings)[name] == value
        for name, value in leaves(written["/**"]["ros__parameters"])
    )
    beacons = [row for path in stored.glob("beacons.csv") for row in rows(path)[1:]]
    assert bool(site.map) == (stored / "map.yaml").exists()
    assert [list(map(str, row[:4])) for row in site.beacons.rows] == beacons
    assert site.map or bool(site.beacons.sight.walls) == (stored / "walls.yaml").exists()


@each_stored_site
def test_a_stored_recording_replays(tmp_path, stored):
    assert cli.main(["replay", str(stored), "--out", str(tmp_path)]) == 0
    assert rows(tmp_path / "estimate.csv")[0][14] == "held"
    last, truth = rows(tmp_path / "estimate.csv")[-1], rows(stored / "truth.csv")[-1]
    assert list(map(float, last[:3])) == pytest.approx(list(map(float, truth[:3])), abs=0.15)


@each_stored_site
def test_outputs_keep_their_columns(tmp_path, stored):
    assert cli.main(["simulate", str(stored), "--out", str(tmp_path), "-p", "sim.duration:=1"]) == 0
    for table in stored.glob("*.csv"):
        header = rows(table)[0]
        assert rows(tmp_path / table.name)[0][: len(header)] == header


def test_a_stored_output_folder_is_known_by_its_list(tmp_path, monkeypatch):
    monkeypatch.setattr("icbf_ros.cli.simulate.can_draw", lambda: False)
    for name in (".icbf-output", "beacons.csv", "params.yaml", "walls.yaml"):  # those not cut down
        shutil.copyfile(RELEASED / "0.2.0" / name, tmp_path / name)
    assert cli.main(["simulate", "demo", "--out", str(tmp_path), "-p", "sim.duration:=0.1"]) == 0
    assert not (tmp_path / "walls.yaml").exists()
