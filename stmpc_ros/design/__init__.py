"""Offline design: what can be known of a scenario before it runs."""
