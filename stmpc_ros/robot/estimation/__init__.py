"""How the base moves, and where the robot is on the map."""
