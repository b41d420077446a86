"""Plots of a run or a fleet."""
