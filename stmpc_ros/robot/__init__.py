"""The driver of a differential-drive robot, without ROS: estimation, motion and safety."""
