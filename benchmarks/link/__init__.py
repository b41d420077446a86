"""Benchmarks over real DDS: bytes on the wire, and the size of a fleet."""
