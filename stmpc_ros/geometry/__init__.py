"""Poses, arcs and distances in the plane, for the robot and the controller alike."""
