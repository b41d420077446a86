"""Several robots on one floor."""
