"""An emulated robot: its base, its lidar, its localiser, and the world around it."""
