"""Goals and waypoints as they reach the robot, and the status that it reports."""
