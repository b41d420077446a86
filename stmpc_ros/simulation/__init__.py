"""Simulated plants and links, and the closed loop in virtual time."""
