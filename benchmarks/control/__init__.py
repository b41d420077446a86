"""Benchmarks of the method: packets, cost and speed."""
