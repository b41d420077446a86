"""Local planning: the next part of a route as one verified packet of samples."""
