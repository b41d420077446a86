"""Finds the public maps and BARN worlds that the navigation benchmarks drive through."""

import json
import os
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

DATA = Path(os.environ.get("STMPC_DATA", Path(__file__).resolve().parents[4] / "shared" / "data"))
MISSING = "Not measured: it needs the [public data](#public-data).\n"

# The folder under DATA, what it shows, the repository on GitHub, and the files to copy from it.
SOURCES = [
    (f"`{folder}`", content, f"[{repository}](https://github.com/{repository})", f"`{files}`")
    for folder, content, repository, files in (
        (
            "maps/turtlebot3_world",
            "The vendor's simulated world",
            "ROBOTIS-GIT/turtlebot3",
            "turtlebot3_navigation2/map/map.*",
        ),
        ("maps/small_lab", "A lab, mapped by a robot", "fmrico/mh_amcl", "mh_amcl/maps/lab.*"),
        ("maps/lab", "A lab, mapped by a robot", "IntelligentRoboticsLabs/kobuki", "maps/lab.*"),
        ("maps/home", "A house, from slam_toolbox", "AdrianCobo/my_bot", "maps/home.*"),
        (
            "maps/depot",
            "A simulated hall",
            "ros-navigation/navigation2",
            "nav2_bringup/maps/depot.*",
        ),
        (
            "maps/warehouse",
            "A simulated hall",
            "ros-navigation/navigation2",
            "nav2_bringup/maps/warehouse.*",
        ),
        (
            "turtlebot3_gazebo/models",
            "The vendor's robots and world for Gazebo",
            "ROBOTIS-GIT/turtlebot3_simulations",
            "turtlebot3_gazebo/models/turtlebot3_*",
        ),
        (
            "barn",
            "The BARN challenge's worlds, of which every sixth is a test world",
            "Daffan/the-barn-challenge",
            "jackal_helper/worlds/BARN/world_*.world",
        ),
    )
]

# The task that the BARN challenge sets in each of its worlds.
BARN_START, BARN_GOAL = (-2.25, 3.0, 1.57), (-2.25, 13.0)
BARN_TIME_LIMIT = 100.0  # s
POST_RADIUS = 0.075  # m


def map_path(name: str) -> Path:
    return next((DATA / "maps" / name).glob("*.yaml"))


@cache
def barn_worlds() -> list[list[list[float]]]:
    """The x and y of each post in each test world, from Gazebo's files or a list made of them."""
    listed = DATA / "barn" / "worlds.json"
    if listed.exists():
        return [world["cylinders"] for world in json.loads(listed.read_text())["worlds"]]
    return [_posts(DATA / "barn" / f"world_{number}.world") for number in range(0, 300, 6)]


def _posts(path: Path) -> list[list[float]]:
    models = ElementTree.parse(path).iterfind("world/model")
    poses = (m.findtext("pose").split() for m in models if "cylinder" in m.get("name"))
    return sorted([float(pose[0]), float(pose[1])] for pose in poses)
