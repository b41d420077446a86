"""Occupancy maps, their files, and the distance from any place to the nearest obstacle."""
