"""Puts a world together for Gazebo, from our own models or the vendor's."""

from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from benchmarks.robot.navigation.public_data import DATA

OWN = Path(__file__).with_name("models")
VENDOR = DATA / "turtlebot3_gazebo" / "models"
VENDOR_MAP = DATA / "maps" / "turtlebot3_world" / "map.yaml"

Pose = tuple[float, float, float]


@dataclass(frozen=True)
class Robot:
    file: Path
    argument: tuple[str, str]  # the launch argument that describes it to the nodes


@dataclass(frozen=True)
class Place:
    file: Path | None  # None for a bare floor
    spawn: Pose
    map: Path | None = None  # without one, it is drawn from the model


OWN_ROBOT = Robot(OWN / "robot.sdf", ("params_file", str(OWN / "robot.yaml")))
BURGER = Robot(VENDOR / "turtlebot3_burger" / "model.sdf", ("model", "burger"))
WAFFLE = Robot(VENDOR / "turtlebot3_waffle" / "model.sdf", ("model", "waffle"))
FLOOR = Place(None, (0.0, 0.0, 0.0))
ROOM = Place(OWN / "room.sdf", (-1.0, -0.3, 0.0))
VENDOR_WORLD = Place(VENDOR / "turtlebot3_world" / "model.sdf", (-2.0, -0.5, 0.0), VENDOR_MAP)


def has_vendor() -> bool:
    return all(file.exists() for file in (BURGER.file, WAFFLE.file, VENDOR_WORLD.file, VENDOR_MAP))


def read_model(file: Path, name: str, pose: Pose = (0, 0, 0), height: float = 0.0) -> Element:
    """Its physics is left as it is. Lidars see its collision shapes, so it needs no fine meshes."""
    model = ElementTree.parse(file).find("model")
    model.set("name", name)
    for old in model.findall("pose"):
        model.remove(old)
    SubElement(model, "pose").text = f"{pose[0]} {pose[1]} {height} 0 0 {pose[2]}"
    for link in model.iter("link"):
        unread = [each for each in link.findall("sensor") if each.get("type") != "gpu_lidar"]
        for each in (*link.findall("visual"), *unread):
            link.remove(each)
        for collision in link.findall("collision"):
            visual = SubElement(link, "visual", name=f"{collision.get('name')}_seen")
            visual.extend(deepcopy(each) for each in collision if each.tag in ("pose", "geometry"))
    for plugin in model.findall("plugin[@name='gz::sim::systems::JointStatePublisher']"):
        model.remove(plugin)
    for topic in (*model.iter("topic"), *model.iter("odom_topic")):
        topic.text = f"/{name}/{topic.text}"
    for uri in model.iter("uri"):
        uri.text = uri.text.replace("model://", f"{file.parents[1]}/")
    return model


def model_text(model: Element) -> str:
    return f'<sdf version="1.8">{ElementTree.tostring(model, encoding="unicode")}</sdf>'


def write_world(file: Path, models: list[Element]) -> None:
    tree = ElementTree.parse(OWN / "world.sdf")
    tree.find("world").extend(models)
    tree.write(file)
