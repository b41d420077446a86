"""What stops the robot, whatever it is told."""
