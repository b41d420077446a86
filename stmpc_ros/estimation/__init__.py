"""Estimates on the plant's side how it differs from its model: state, load and parameters."""
