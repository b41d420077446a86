"""Keeps the robots of one controller apart on a shared floor, and gets each to its goal."""
