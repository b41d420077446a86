"""Global planning: the shortest safe route from a robot to its goal."""
