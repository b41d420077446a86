"""What launch files and nodes need to start.

`ros2` runs it in the system's Python, so nothing here needs pip.
"""
