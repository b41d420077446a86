"""The driver node, which joins a robot's topics to the controller."""
