"""RViz for the launch files, set up to pull nothing from the robot."""

from launch_ros.actions import Node

from stmpc_ros.config.kinds import Flag
from stmpc_ros.config.schema import Settings
from stmpc_ros.nodes.launching import Launch
from stmpc_ros.resources import share_directory

RVIZ = {"rviz": ("false", "Show the plan in RViz, and send goals from there")}


def rviz(launch: Launch, settings: Settings) -> list[Node]:
    if not launch.parse("rviz", Flag()):
        return []
    configuration = share_directory() / "rviz" / "stmpc.rviz"
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=launch.arguments["namespace"] or None,
            arguments=["-d", str(configuration), "-f", settings.robot.odom_frame],
            # RViz subscribes to these whatever it shows, and the robot streams /tf.
            remappings=[("/tf", "rviz/tf"), ("/tf_static", "rviz/tf_static")],
        )
    ]
