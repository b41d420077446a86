"""What the launch files share. `ros2` runs it in the system's Python: nothing here needs pip."""
