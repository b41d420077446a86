"""Fits a robot's gains, lag and disturbance bound to a bag of its driving."""
