"""RViz for the launch files, set up to pull nothing from the robot."""

from launch_ros.actions import Node

from stmpc_ros.config.kinds import Flag
from stmpc_ros.config.schema import Settings
from stmpc_ros.launching.arguments import Arguments
from stmpc_ros.resources import share_directory


def rviz(arguments: Arguments, settings: Settings) -> list[Node]:
    if not arguments.parse("rviz", Flag()):
        return []
    configuration = share_directory() / "rviz" / "stmpc.rviz"
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=arguments["namespace"] or None,
            arguments=["-d", str(configuration), "-f", settings.plan_frame],
            additional_env=arguments.environment,
            # RViz subscribes to these whatever it shows, and the robot streams /tf.
            # The controller gives it the one frame that it needs.
            remappings=[("/tf", "rviz/tf"), ("/tf_static", "rviz/tf_static")],
        )
    ]
