"""The Gazebo world of a site: config/gazebo/world.sdf, with the beacons and the start put in."""

from pathlib import Path
from xml.etree import ElementTree

from icbf_ros.simulation.plant import TrueState, start_state
from icbf_ros.site.folder import Site, config_folder

MASS, CARRIAGE_MASS = 1.0, 0.001  # kg, as in world.sdf
_FAR = 1000.0  # m
_POST = """<visual name="beacon_{index}"><pose>{x} {y} {middle} 0 0 0</pose>
<geometry><cylinder><radius>0.08</radius><length>{height}</length></cylinder></geometry>
<material><ambient>0.1 0.8 0.2 1</ambient><diffuse>0.1 0.8 0.2 1</diffuse></material></visual>"""


def world_origin(start: TrueState) -> complex:
    """Where Gazebo's origin lies in the map: at the start, if that is too far out to render."""
    return start.position if abs(start.position) > _FAR else 0j


def write_world(site: Site, path: Path) -> None:
    tree = ElementTree.parse(config_folder() / "gazebo/world.sdf")
    start = start_state(site.settings, site.beacons, site.map)
    origin = world_origin(start)
    (pose,) = tree.findall("world/model[@name='robot']/pose")
    position = start.position - origin
    pose.text = f"{position.real} {position.imag} 0 0 0 {start.yaw}"
    (posts,) = tree.findall("world/model[@name='beacons']/link")
    for index, (_, x, y, z) in enumerate(site.beacons.rows):
        height = max(z, 0.3)
        place = {"x": x - origin.real, "y": y - origin.imag, "middle": height / 2}
        posts.append(ElementTree.fromstring(_POST.format(index=index, height=height, **place)))
    tree.write(path, xml_declaration=True, encoding="utf-8")
