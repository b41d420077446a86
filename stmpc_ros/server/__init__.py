"""The controller without ROS: its core, its queue, its solver processes and its missions."""
