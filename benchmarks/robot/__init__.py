"""Benchmarks of emulated robots: parking, navigation and safety."""
