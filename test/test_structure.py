"""The direction of imports, the public surface, and the truth of the docs."""

import ast
import importlib.util
import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import yaml
from helpers import ROOT, fading_site, needs_ros

import icbf_ros
from icbf_ros.drivers.inputs import PRESETS
from icbf_ros.settings import Input, Settings
from icbf_ros.simulation import gazebo
from icbf_ros.site.parameters import INPUT_SPECS, SPECS, describe, walk

# Each layer may import those named for it, and whatever they may.
BELOW = {
    "errors": [],
    "plane": [],
    "states": [],
    "settings": [],
    "floor": ["plane"],
    "sensing": ["errors", "floor", "settings", "states"],
    "barriers": ["sensing"],
    "estimation": ["sensing"],
    "events": ["sensing"],
    "diagnosis": ["estimation"],
    "runtime/clock": [],
    "safety": ["barriers", "estimation", "runtime/clock"],
    "drivers": ["events", "runtime/clock"],
    "tables": ["errors", "plane"],
    "site": ["drivers", "estimation", "tables"],
    "coverage": ["safety"],
    "placement": ["coverage"],
    "calibration": ["replay"],
    "runtime": ["diagnosis", "events", "safety"],
    "guard": ["runtime", "site"],
    "survey": ["estimation"],
    "replay": ["guard", "survey"],
    "simulation": ["guard"],
    "api": ["safety", "site"],
    "nodes": ["coverage", "simulation"],
    "cli": ["calibration", "nodes", "placement"],
}
CORE = ("plane", "sensing", "barriers", "estimation", "diagnosis", "safety", "runtime")
ROS = re.compile(r"rclpy|launch|launch_ros|ament_index_python|\w+_(msgs|srvs|interfaces)")
REFERENCE = ROOT / "docs/reference.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def may_import(layer):
    return {layer}.union(*map(may_import, BELOW[layer]))


def imports(layer):
    package = ROOT / "icbf_ros"
    for path in (*package.glob(f"{layer}.py"), *package.glob(f"{layer}/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.split(".")


def test_every_folder_has_its_place_among_the_layers():
    found = {path.relative_to(ROOT).parts[1] for path in ROOT.glob("icbf_ros/**/*.py")}
    assert {name.removesuffix(".py") for name in found} == {*BELOW, "__init__"} - {"runtime/clock"}


@pytest.mark.parametrize("layer", BELOW)
def test_imports_go_one_way(layer):
    own = [name for name in imports(layer) if name[0] == "icbf_ros"]
    inside = {"runtime/clock" if name[1:] == ["runtime", "clock"] else name[1] for name in own}
    outside = {name[0] for name in imports(layer)}
    assert inside <= may_import(layer)
    assert layer == "nodes" or not [name for name in outside if ROS.fullmatch(name)]
    assert layer == "cli" or "matplotlib" not in outside
    if layer in CORE:
        assert not outside & {"time", "datetime", "os", "pathlib", "yaml", "csv"}


SENSORS = {path.parent.name for path in ROOT.glob("icbf_ros/sensing/*/__init__.py")}
SENSOR_FREE = [
    *sorted(ROOT.glob("icbf_ros/safety/**/*.py")),
    *sorted(ROOT.glob("icbf_ros/barriers/*.py")),
    ROOT / "icbf_ros/sensing/information.py",
    *sorted(path for path in ROOT.glob("icbf_ros/estimation/*.py") if path.stem != "estimator"),
]


def reached_from(path, seen):
    """Every module of the package that this file imports, directly or through others."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in {stem[:-1], *(stem + alias.name for alias in node.names)} - seen:
                seen.add(name)
                file = ROOT / f"{name.replace('.', '/')}.py"
                if name.startswith("icbf_ros.") and file.exists():
                    reached_from(file, seen)
    return seen


def test_the_filter_the_motion_model_and_the_kalman_filter_know_no_sensor():
    assert "beacons" in SENSORS
    assert {"kernel", "motion", "kalman"} <= {path.stem for path in SENSOR_FREE}
    for path in SENSOR_FREE:
        known = [name for name in reached_from(path, set()) if SENSORS & set(name.split("."))]
        assert known == [], path.name


def test_the_api_loads_neither_ros_nor_plots():
    code = "import sys; from icbf_ros import *; print({'rclpy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"


def test_the_api_page_names_the_whole_api_and_its_examples_run():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in icbf_ros.__all__ if f"`{name}" not in text] == []
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        scope = {}
        exec(example, scope)
        assert scope["result"].state == "limit"


def test_package_xml_declares_every_ros_import():
    declared = {
        element.text for element in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")
    }
    assert {name[0] for name in imports("nodes") if ROS.fullmatch(name[0])} <= declared
    keys = {"PIL": "python3-pil", "tf_transformations": "tf_transformations"}
    others = {name[0] for layer in BELOW for name in imports(layer) if not ROS.fullmatch(name[0])}
    others -= {*sys.stdlib_module_names, "icbf_ros", "osqp", "rosbags"}  # the last two by pip
    assert {keys.get(name, f"python3-{name}") for name in others} <= declared


def parameter_table():
    def shown(value):
        text = yaml.safe_dump(
            [list(value) if isinstance(value, tuple) else value], default_flow_style=True
        )
        return "unset" if value in (None, "") else f"`{text.strip()[1:-1]}`"

    rows = [*walk(Settings()), *walk(Input(), "inputs.NAME.")]
    assert len(rows) == len(SPECS) + len(INPUT_SPECS)
    return "".join(
        f"| `{name}` | {shown(value)} | {describe(spec)} | {spec.description} |\n"
        for name, spec, value in rows
    )


def test_the_reference_lists_every_parameter_as_defined():
    """Run with UPDATE_DOCS=1 to rewrite the table."""
    before, rule, table = REFERENCE.read_text(encoding="utf-8").rpartition("|---|---|---|---|\n")
    if os.environ.get("UPDATE_DOCS"):
        table = parameter_table()
        REFERENCE.write_text(before + rule + table, encoding="utf-8")
    assert table == parameter_table()


@needs_ros
def test_the_reference_lists_every_topic_of_the_running_nodes():
    import contextlib

    from visualization_msgs.msg import MarkerArray

    from benchmarks.rig import Rig
    from icbf_ros.nodes.information import FIELDS

    text = REFERENCE.read_text(encoding="utf-8")
    rows = re.findall(
        r"^\| `([\w/]+)` \| `(\w+/\w+)` \| ([\w, ]*) \| ([\w, ]*) \|", text, re.MULTILINE
    )
    documented = {
        (node, role, topic, kind)
        for topic, kind, *ends in rows
        for role, nodes in zip(("out", "in"), ends, strict=True)
        for node in re.findall(r"\w+", nodes)
        if not topic.startswith("/tf") or importlib.util.find_spec("tf2_msgs")
    }
    if importlib.util.find_spec("nav2_msgs"):  # the reference lists it apart
        (kind,) = re.findall(r"^\| `icbf/keepout_info` \| `(\w+/\w+)` \|", text, re.MULTILINE)
        documented.add(("visualizer", "out", "icbf/keepout_info", kind))
    nodes = ("estimator", "safety_filter", "simulator", "goal", "visualizer", "gazebo")
    with contextlib.closing(Rig(fading_site(robot__model="double_integrator"))) as rig:
        rig.collect(MarkerArray, "icbf/robot_markers")  # or the visualizer sleeps
        for node in nodes:
            rig.start(node)
        rig.until(lambda: all("active" in rig.log(node) for node in nodes))
        rig.until(
            lambda: (
                sum(space == rig.namespace for _, space in rig.node.get_node_names_and_namespaces())
                == 7
            )
        )
        rig.wait(2)
        ask = (
            rig.node.get_publisher_names_and_types_by_node,
            rig.node.get_subscriber_names_and_types_by_node,
        )
        found = {
            (node, role, topic.removeprefix(rig.namespace + "/"), kinds[0].replace("/msg", ""))
            for node in nodes
            for role, topics in zip(("out", "in"), ask, strict=True)
            for topic, kinds in topics(f"{node}_node", rig.namespace)
            if not topic.endswith(("/rosout", "/parameter_events", "/transition_event"))
        }
    assert found == documented
    assert [name for name in FIELDS if f"`{name}`" not in text] == []


def test_every_preset_is_documented():
    text = (ROOT / "docs/drivers.md").read_text(encoding="utf-8")
    assert [
        name for name, preset in PRESETS.items() if f"| `{name}` | `{preset['type']}`" not in text
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=[page.name for page in PAGES])
def test_links_to_sections_find_their_heading(page):
    text = page.read_text(encoding="utf-8")
    for name, section in re.findall(r"\]\((?!https:)([^)#]*)#([^)]+)", text):
        target = (page.parent / name).read_text(encoding="utf-8") if name else text
        headings = re.findall(r"^#+ (.*)", target.lower(), re.MULTILINE)
        assert section in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_kernels_rules_link_to_functions_and_tests_that_exist():
    text = (ROOT / "docs/safety.md").read_text(encoding="utf-8")
    links = re.findall(r"\[`(\w+)`\]\(\.\./([\w/]+\.py)\)", text)
    assert len(links) > 30
    for name, file in links:
        assert re.search(rf"(def|class) {name}\b", (ROOT / file).read_text(encoding="utf-8")), name


def test_the_pages_that_the_code_names_exist():
    files = [*ROOT.glob("icbf_ros/**/*.py"), *ROOT.glob("config/**/*.yaml"), ROOT / "package.xml"]
    text = " ".join(file.read_text(encoding="utf-8") for file in files)
    assert {ROOT / name for name in re.findall(r"docs/\w+\.md", text)} <= set(PAGES)


def test_the_gazebo_world_fits_the_site_the_bridge_and_the_adapter(tmp_path):
    site = fading_site([("a", 5e5, 3, 2), ("b", 5e5 + 4, -1, 0)], sim__start=[5e5 + 1, 2, 0.5])
    gazebo.write_world(site, tmp_path / "world.sdf")
    world = ElementTree.parse(tmp_path / "world.sdf").find("world")
    robot = world.find("model[@name='robot']")
    assert [float(mass.text) for mass in robot.iter("mass")] == [gazebo.CARRIAGE_MASS, gazebo.MASS]
    assert robot.find("pose").text == "0.0 0.0 0 0 0 0.5"
    assert [
        pose.text.split()[:2] for pose in world.find("model[@name='beacons']").iter("pose")
    ] == [["-1.0", "1.0"], ["3.0", "-3.0"]]
    bridged = {
        row["gz_topic_name"]
        for row in yaml.safe_load((ROOT / "config/gazebo/bridge.yaml").read_text())
    }
    forces = {f"/model/robot/joint/{name.text}/cmd_force" for name in robot.iter("joint_name")}
    assert bridged == {f"/world/{world.get('name')}/clock", "/model/robot/odometry", *forces}
