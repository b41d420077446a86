"""Follows a reference in time: the reference, a plan along it, and packets that keep near it."""
