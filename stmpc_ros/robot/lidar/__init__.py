"""From lidar scans to the obstacles around the robot."""
